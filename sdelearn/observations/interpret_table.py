"""Finding the header among title rows, and telling long tables from wide and bare ones."""

import re
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from sdelearn.errors import InputError
from sdelearn.observations import names
from sdelearn.observations.bare_table import from_bare
from sdelearn.observations.names import Role
from sdelearn.observations.observations import Observations
from sdelearn.observations.request import Request
from sdelearn.observations.tables import cells, wide
from sdelearn.observations.tables.columns import parse
from sdelearn.observations.tables.long import Column, from_columns
from sdelearn.observations.tables.table import Table

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|std|min|max)\b:?", re.I)
_PROBED_COLUMNS = 40


def interpret_table(table: Table, request: Request) -> Observations:
    """The observations in a table."""
    counts = [sum(map(cells.is_value, row[:_PROBED_COLUMNS])) for row in table.head]
    if not any(counts):
        raise InputError("Found no rows of numbers. Check that the data were saved in it.")
    typical = median([count for count in counts if count][-50:])
    first = next(i for i, count in enumerate(counts) if count >= max(min(2, typical), typical / 2))
    header, start, is_long = _header(table.head, counts, first, request)

    sample = [cell for row in table.head[start:] for cell in row[:_PROBED_COLUMNS]]
    if header is not None and not is_long:
        sample += table.head[header]
    marks = {request.hints.decimal} if request.hints.decimal else cells.decimal_marks(sample)
    rows = [row for row, count in zip(table.head[start:], counts[start:], strict=True) if count]
    titles = [] if header is None else table.head[header]
    width = max(map(len, [titles, *rows]))
    frame = _data_rows(table.body(start, width, marks), request)
    titles = titles + [None] * (width - len(titles))
    # Columns with neither a title nor a value are margins.
    used = [i for i in range(width) if cells.text(titles[i]) or not _is_blank(frame[i])]
    if header is None:
        return from_bare(
            [parse(f"column {i + 1}", frame[i], marks, request) for i in used], request
        )
    if not is_long:
        return wide.from_wide([titles[i] for i in used], frame[used], marks, request)

    units = next((row for row in table.head[header + 1 : start] if any(map(cells.text, row))), [])
    columns = []
    for index in used:
        # An apostrophe in front keeps a spreadsheet from taking a name for a formula.
        title = re.sub(r"^'(?=[-+=@])", "", cells.text(titles[index]))
        column = parse(title, frame.pop(index), marks, request)
        unit = cells.text(units[index]).strip("()[]") if index < len(units) else ""
        if not title and index > used[0] and column.flaw is None:
            raise InputError(
                f"Column {index + 1} holds numbers but has no name. Name it; or, if commas both "
                "separate cells and mark decimals, save the table with semicolons."
            )
        columns.append(
            column._replace(unit=column.unit or (None if cells.is_missing(unit) else unit))
        )
    return from_columns(_with_clock(columns), request)


def _header(
    head: list[list[Any]], counts: list[int], first: int, request: Request
) -> tuple[int | None, int, bool]:
    """The header's row, if any, the first row of data, and whether the table is long."""

    def known(index: int) -> int:
        titles = [names.split_unit(cells.text(cell))[0] for cell in head[index][:_PROBED_COLUMNS]]
        return len(request.coordinates_among(titles))

    def after(index: int) -> int | None:
        return next((i for i in range(index + 1, len(head)) if counts[i]), None)

    # A row that names a time and a position is the header, whatever numbers stand above it.
    named = [i for i in range(len(head)) if counts[i] < 2 and after(i) and known(i) > 1]
    if named and (named[0] >= first or counts[named[0]]):
        return named[0], after(named[0]) or first, True
    filled = sum(bool(cells.text(cell)) for cell in head[first])
    above = [
        index
        for index in range(first - 1, -1, -1)
        if not counts[index] and sum(bool(cells.text(cell)) for cell in head[index]) >= filled / 2
    ]
    best = max(above[:4], key=known, default=None)
    recognised = 0 if best is None else known(best)
    if best is not None:
        # The columns u1, u2, … are fields if any are asked for, and positions otherwise.
        asked = bool(request.hints.fields or request.expected)
        if wide.is_numbered(head[best], named=asked):
            return best, first, False
    below = [row for row, n in zip(head[first + 1 :], counts[first + 1 :], strict=True) if n]
    if recognised < 2 and wide.has_corner(head[first], below):
        return first, first + 1, False
    if best is None or (not recognised and len(head[best]) != len(head[first])):
        return None, first, False
    return best, after(best) or first, True


def _is_blank(column: pd.Series) -> bool:
    return not any(cells.text(cell) for cell in column.dropna().iloc[:1000])


def _data_rows(frame: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Without empty rows, comments, and the totals and remarks below the data."""
    empty = frame.isna().all(axis=1).to_numpy()
    if len(frame) and frame[0].dtype.kind == "O":
        codes, distinct = pd.factorize(frame[0])
        remark = [isinstance(c, str) and c.startswith(("# ", "% ", "//")) for c in distinct]
        blank = np.array([isinstance(c, str) and not c.strip() for c in distinct] + [False])[codes]
        lone = frame.iloc[:, 1:].isna().all(axis=1).to_numpy()
        empty = empty | np.array([*remark, False])[codes] | (blank & lone)
    frame = frame[~empty] if empty.any() else frame
    while len(frame):
        last = [cells.text(cell) for cell in frame.iloc[-1].dropna()]
        if any(map(cells.is_value, last)):
            if not any(map(_SUMMARY.fullmatch, last)) or _repeats_label(frame):
                return frame
            request.note(f"Row {frame.index[-1]} is a summary, and is left out.")
        frame = frame.iloc[:-1]
    raise InputError("It has a header but no rows of data.")


def _repeats_label(frame: pd.DataFrame) -> bool:
    """Whether a word in the last row is also in the row before, as a run called `max` would be."""
    pairs = frame.iloc[-2:].to_numpy().T
    return len(frame) > 1 and any(a == b and _SUMMARY.fullmatch(cells.text(a)) for a, b in pairs)


def _with_clock(columns: list[Column]) -> list[Column]:
    """Join a column of dates with a column of times of day."""
    timed = [column for column in columns if names.role_of(column.name) is Role.TIME]
    days = [column for column in timed if column.values.dtype.kind == "M"]
    clocks = [column for column in timed if column.values.dtype.kind == "m"]
    if clocks and not days:
        hours = np.unique(clocks[0].values / np.timedelta64(1, "h"))
        if hours[-1] < 24 and np.diff(hours).max(initial=0) > 12:
            raise InputError(f"{clocks[0].name!r} seems to pass midnight. Add a column of dates.")
    if len(days) != 1 or len(clocks) != 1:
        return columns
    midnight = days[0].values.astype("datetime64[D]")
    joined = clocks[0]._replace(values=midnight + clocks[0].values)
    return [joined if c is clocks[0] else c for c in columns if c is not days[0]]
