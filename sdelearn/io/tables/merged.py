"""Merged cells. A file holds a block's content only in its top left cell."""

from collections.abc import Iterable, Iterator
from itertools import pairwise, zip_longest
from typing import Any, NamedTuple

from sdelearn.io.tables import cells
from sdelearn.io.tables.clock import suggests_time
from sdelearn.io.tables.lengths import METRES
from sdelearn.observations import names
from sdelearn.observations.names import Role


class MergedCells(NamedTuple):
    """The first and last rows and columns of a merged range, counted from 1."""

    top: int
    left: int
    bottom: int
    right: int


def with_merged_cells(
    rows: Iterable[list[Any]], blocks: list[MergedCells], columns: set[int]
) -> Iterator[list[Any]]:
    """Yield the rows with a merged range's content repeated down it, and a number also across.

    A row or a column that holds nothing of its own is there for the layout, and stays empty.

    Args:
        columns: the columns that have at least one filled cell.
    """
    waiting, current = sorted(blocks, reverse=True), dict[int, tuple[int, Any]]()
    for number, row in enumerate(rows, 1):
        current = {column: one for column, one in current.items() if one[0] >= number}
        while waiting and waiting[-1].top <= number:
            block = waiting.pop()
            content = row[block.left - 1] if block.left <= len(row) else None
            last = block.right if cells.is_value(content) else block.left
            current |= {c: (block.bottom, content) for c in columns if block.left <= c <= last}
        if current and any(cell is not None for cell in row):
            row = row + [None] * (max(current) - len(row))
            for column, (_, content) in current.items():
                row[column - 1] = content
        yield row


def with_group_titles(head: list[list[Any]], blocks: list[MergedCells]) -> list[list[Any]]:
    """Join two rows of titles into one, where the upper titles are merged over several columns."""
    for index, (upper, lower) in enumerate(pairwise(head)):
        groups = {
            range(block.left - 1, block.right): cells.text(upper[block.left - 1])
            for block in blocks
            if block.top == block.bottom == index + 1
            and 1 < block.left < block.right <= len(lower)
            and block.left <= len(upper)
        }
        if not groups or any(map(cells.is_value, upper)):
            continue
        row = [below if cells.text(below) else above for above, below in zip_longest(upper, lower)]
        first = min(columns.start for columns in groups)
        sides = [names.split_unit(cells.text(cell))[0] for cell in row[:first]]
        is_timed = any(names.role_of(name) is Role.TIME or suggests_time(name) for name in sides)
        joined = {
            column: _joined(title, cells.text(lower[column]), is_timed, len(groups) == 1)
            for columns, title in groups.items()
            for column in columns
        }
        if all(joined.values()) and not any(map(cells.is_value, sides)):
            row = [joined.get(column, cell) for column, cell in enumerate(row)]
            return [*head[:index], [], row, *head[index + 2 :]]
    return head


def _joined(upper: str, lower: str, is_timed: bool, is_alone: bool) -> str | None:
    """Join two titles: `Depth=5 cm` for 5 under "Depth (cm)", or `Moisture 5 cm (%)` for a probe.

    None if the lower title says enough, or the upper may be that of the whole table.
    """
    (name, unit), (number, own_unit) = names.split_unit(upper), cells.readings(lower)
    role = None if name == "T" else names.role_of(names.NUMBER.sub("", name))
    if role in (Role.TIME, Role.SPACE) and is_alone and cells.is_value(lower):
        return f"{name}={lower} {unit if unit and number and not own_unit else ''}".strip()
    if role is None and name and lower and is_timed and (own_unit in METRES or not is_alone):
        return f"{name} {lower} ({unit})" if unit else f"{name} {lower}"
    return None
