"""Finding the header among title rows, and telling long tables from wide and bare ones."""

from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

from sdelearn.errors import InputError
from sdelearn.io.request.hints import places
from sdelearn.io.request.request import Request
from sdelearn.io.tables import cells, wide
from sdelearn.io.tables.clock import suggests_time
from sdelearn.io.tables.families import plausible_families
from sdelearn.observations import names
from sdelearn.observations.names import Role

PROBED_COLUMNS = 40  # leading columns that are examined to find the header
_TITLE_ROWS = 20  # rows searched for a probe table's header, past titles that look like data


class Header(NamedTuple):
    """The row of titles, if any, the first row of data, and whether the titles are names."""

    row: int | None
    start: int
    names_columns: bool


def value_counts(head: list[list[Any]]) -> list[int]:
    """How many numbers and dates each row has."""
    return [sum(map(cells.is_value, row[:PROBED_COLUMNS])) for row in head]


def find_header(head: list[list[Any]], counts: list[int], request: Request) -> Header:
    if not any(counts):
        raise InputError("Found no rows of numbers. Check that the data were saved in it.")
    # Data begin at the first row with at least half as many values as the later rows have.
    typical = median([count for count in counts if count][-50:])
    first = next(i for i, count in enumerate(counts) if count >= max(min(2, typical), typical / 2))

    def known(index: int) -> int:
        return len(request.coordinates_among(_names(head[index][:PROBED_COLUMNS])))

    def after(index: int) -> int:
        """The next row with values; 0 if there is none."""
        return next((i for i in range(index + 1, len(head)) if counts[i]), 0)

    filled_rows = [index for index, row in enumerate(head) if any(map(cells.text, row))]
    for index, following in pairwise(filled_rows[:_TITLE_ROWS]):
        if cells.text(head[index][0]).upper() == "TOA5":  # Campbell's loggers describe themselves
            return Header(following, after(following) or len(head), True)
    # A row that names a time and a position is the header, whatever numbers stand above it.
    named = [i for i in range(len(head)) if counts[i] < 2 and after(i) and known(i) > 1]
    if named and (named[0] >= first or counts[named[0]]):
        return Header(named[0], after(named[0]), True)
    for index in range(min(len(head), first + _TITLE_ROWS)):
        below = head[after(index)]
        fits = after(index) and not counts[index] and 2 * len(head[index]) > len(below)
        if fits and _names_probes(head[index], below, request):
            return Header(index, after(index), True)
    filled = sum(bool(cells.text(cell)) for cell in head[first])
    above = [
        index
        for index in range(first - 1, -1, -1)
        if not counts[index] and sum(bool(cells.text(cell)) for cell in head[index]) >= filled / 2
    ]
    # The header is the row that names the most coordinates, of the four nearest the data.
    best = max(above[:4], key=known, default=None)
    recognised = 0 if best is None else known(best)
    # The columns u1, u2, … are fields if any are asked for, and positions otherwise.
    asked = bool(request.hints.fields or request.expected)
    if best is not None and wide.is_numbered(head[best], named=asked):
        return Header(best, first, False)
    rows = [row for row, n in zip(head[first + 1 :], counts[first + 1 :], strict=True) if n]
    if recognised < 2 and wide.has_corner(head[first], rows):
        return Header(first, first + 1, False)
    if best is None or (not recognised and len(head[best]) != len(head[first])):
        return Header(None, first, False)
    return Header(best, after(best) or first, True)


def _names(row: list[Any]) -> list[str]:
    return [names.split_unit(cells.text(cell))[0] for cell in row]


def _names_probes(row: list[Any], below: list[Any], request: Request) -> bool:
    """Whether a row has titles of probes and, among its other columns, one of times."""
    titles = [cells.text(cell) for cell in row]
    probes = {title for family in plausible_families(titles) for title in family.titles}
    others = _names([title for title in titles if title not in probes])
    timed = (
        any(role is Role.TIME for _, role in request.coordinates_among(others))
        or any(map(suggests_time, others))
        or any(cells.DATE.fullmatch(cells.text(cell)) for cell in below[:3])
    )
    return timed and (bool(probes) or (len(others) > 2 and bool(places(request.hints.positions))))
