"""Wide tables: times along one edge, positions along the other, and one field between them."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdelearn.errors import InputError
from sdelearn.io.request.hints import entries
from sdelearn.io.request.request import Request
from sdelearn.io.tables import cells
from sdelearn.io.tables.blocks import period, split_blocks
from sdelearn.io.tables.column import Column
from sdelearn.io.tables.long import from_columns
from sdelearn.io.tables.parse import parse
from sdelearn.io.tables.roles import quantities
from sdelearn.io.tables.underscores import Meaning, respelled
from sdelearn.observations import names
from sdelearn.observations.dates import SECONDS, full_unit
from sdelearn.observations.names import Role
from sdelearn.observations.observations import Observations

# Such as t=0.5, x_12, "t = 3 s" or u(t=0.5).
_NUMBERED = re.compile(r"(?:\w+ ?[(\[@] ?)?([^\W\d_]+)[ _=:]*([-+]?\.?\d.*?)[)\]]?")
# Such as "C after 2 h (wt%)" or "C (wt%) at t = 2 h".
_TIMED = re.compile(
    r"(.+?)[ ,]+(?:(?:at|after) (?:t ?= ?)?|t ?= ?)(\.?\d[\d.,]* ?([a-z]+))( ?[(\[].*[)\]])?", re.I
)


class _Numbered(NamedTuple):
    """The parts of a title that holds a coordinate. `unit` is that of the values below it."""

    stem: str
    coordinate: str
    unit: str | None = None


def _numbered(title: Any) -> _Numbered | None:
    text = cells.text(title)
    if len(text) > names.LONGEST:
        return None
    if (timed := _TIMED.fullmatch(text)) and full_unit(timed[3]) in SECONDS:
        return _Numbered("t", timed[2], names.split_unit(timed[1] + (timed[4] or ""))[1])
    name, unit = names.split_unit(text)
    match = _NUMBERED.fullmatch(text if "=" in (unit or "") else name)
    if match is None or not cells.is_value(match[2]):
        return None
    if not unit or "=" in unit:
        return _Numbered(match[1], match[2])
    if cells.readings(match[2])[1]:  # the coordinate has its own unit
        return _Numbered(match[1], match[2], unit)
    return _Numbered(match[1], f"{match[2]} {unit}")


def _with_decimals(row: list[Any], mark: str = ".") -> list[Any]:
    """The row with decimal underscores replaced by `mark`: t_0.5 for t_0_5."""
    texts = list(map(cells.text, row))
    decimals = {
        title: re.sub(r"(?<=\d)\.(?=\d)", mark, text)
        for title, (text, meaning) in respelled(texts).items()
        if meaning is Meaning.DECIMAL
    }
    return [decimals.get(text, cell) for text, cell in zip(texts, row, strict=True)]


def is_numbered(row: list[Any], named: bool = False) -> bool:
    """Whether titles run like t=0, t=1, t=2; if `named`, with the name of a coordinate in front."""
    titles = [title for title in _with_decimals(row) if cells.text(title)]
    stems = [found.stem.casefold() for title in titles if (found := _numbered(title))]
    others = [names.role_of(names.split_unit(cells.text(t))[0]) for t in titles if not _numbered(t)]
    return (
        len(stems) > (3 if None in others[1:] else 1)  # not so t, x1, x2, u
        and len(set(stems)) == 1
        and not (Role.TIME in others and Role.SPACE in others)
        and (not named or names.role_of(stems[0]) is not None)
    )


def has_corner(row: list[Any], below: list[list[Any]]) -> bool:
    """Whether a row of numbers has a label, or a gap, above a column of coordinates."""
    for index, cell in enumerate(row):
        column = [other[index] for other in below[:20] if index < len(other)]
        if not cells.is_value(cell) and 2 * sum(map(cells.is_value, column)) > len(column):
            # A gap may also be a missing value in a table with no header.
            leading = not any(map(cells.is_value, row[:index]))
            rest = row[index + 1 :]
            only_gap = not cells.text(cell) and all(map(cells.is_value, rest))
            return not cells.is_missing(cell) or (leading and (only_gap or _is_ordered(rest)))
    return False


def _is_ordered(row: list[Any]) -> bool:
    options = [cells.readings(cells.text(cell))[0] for cell in row]
    steps = np.diff([np.real(next(iter(option.values()))) for option in options if option])
    return bool((steps > 0).all() or (steps < 0).all())


def from_wide(
    titles: list[Any], frame: pd.DataFrame, marks: set[str], request: Request
) -> Observations:
    """Observations from the rows below the titles, most of which are coordinates."""
    stem, across, block, keys, units = None, [], [], [], set[str | None]()
    titles = _with_decimals(titles, "," if marks == {","} else ".")
    for title, (_, column) in zip(titles, frame.items(), strict=True):
        text = cells.text(title)
        if numbered := _numbered(text):
            stem, title = numbered.stem, numbered.coordinate
            units.add(numbered.unit)
        if numbered or cells.is_value(text):
            across.append(title)
            label = "[" + text.replace("[", "(").replace("]", ")") + "]"  # which holds no unit
            block.append(parse(label, column, marks, request).plain())
        else:
            keys.append((text, parse(text, column, marks, request).plain()))
    inputs = request.inputs_among([key.name for _, key in keys])
    runs = [k for _, k in keys if k.name in inputs or names.role_of(k.name) is Role.TRAJECTORY]
    corner, side = _side(
        [key for key in keys if key[1].name not in (r.name for r in runs)], request
    )
    if stem and names.role_of(stem) not in (Role.TIME, Role.SPACE):
        request.note(f"The numbers after {stem!r} in the titles are taken as coordinates.")
    header = pd.Series(across, index=[frame.index[0] - 1] * len(across), dtype=object)
    top = parse("header", header, marks, request)
    for edge in (top, side, *block):
        if edge.flaw:
            raise InputError(edge.flaw)
    values = np.stack([column.values for column in block], axis=1)
    if len(units := units - {None}) > 1:
        raise InputError(
            f"The titles give the field in {names.listing(map(str, units))}. Use one unit."
        )
    unit = block[0].unit or next(iter(units), None)
    return from_edges(*_named(corner, stem, side, top, request), values, unit, runs, request)


def _side(keys: list[tuple[str, Column]], request: Request) -> tuple[str, Column]:
    """The title and column of coordinates, among the columns whose titles are words."""
    if not keys:
        raise InputError("The table has no column of times or positions. Add one on the left.")
    side = max(keys, key=lambda key: request.role_of(key[1].name) is not None)
    for title, column in (key for key in keys if key is not side):
        if column.flaw is None and (cells.is_missing(title) or re.search(r"\d", title)):
            raise InputError(f"The title {title!r} is neither a time nor a position. Correct it.")
    unused = [key[1] for key in keys if key is not side]
    request.note_unused("Columns", [column.name for column in unused], quantities(unused))
    return side


def from_edges(
    side: Column,
    top: Column,
    values: np.ndarray,
    unit: str | None,
    runs: list[Column],
    request: Request,
) -> Observations:
    """Observations from a block of values with named coordinates down and across it."""
    fields = entries(request.hints.fields) or ["u"]
    if len(fields) > 1:
        raise InputError("A wide table holds one field, so --data.fields can only give it a name.")
    request.note(f"{side.name!r} runs down the table, and {top.name!r} across it.")
    blocks, spreads, edges = values[None], None, [side, top]
    for axis, edge in enumerate(edges):
        length = period(edge.values)
        if length < edge.length and len(blocks) == 1 and (axis or not runs) and spreads is None:
            count = edge.length // length
            blocks, spreads = split_blocks(blocks[0], axis, count, (side.name, top.name), request)
            edges[axis] = edge.at(slice(length))
    block, row, column = (index.ravel() for index in np.indices(blocks.shape, np.int32))
    columns = [key._replace(codes=row) for key in (*runs, edges[0])]
    columns += [edges[1]._replace(codes=column), Column(fields[0], blocks.ravel(), unit)]
    counters = [axis.name for axis in request.axes if axis.role is Role.TRAJECTORY]
    if len(blocks) > 1:
        columns.append(Column(counters[0], np.arange(len(blocks)), codes=block))
    stated = [] if spreads is None else [Column("", spreads.ravel())]
    return from_columns(columns, request, fields, spreads=stated)


def _named(
    corner: str, stem: str | None, side: Column, top: Column, request: Request
) -> tuple[Column, Column]:
    """Name the two edges from the corner (x, or x\\t), the titles, dates, or the hint."""
    halves = [names.split_unit(half) for half in re.split(r"[\\/|](?![^(\[]*[)\]])", corner)]
    if len(halves) == 2 and all(names.role_of(name) for name, _ in halves):
        (down, down_unit), (stem, across_unit) = halves
        side = side._replace(name=down, unit=down_unit)
        top = top._replace(unit=top.unit or across_unit)
    down_role, across_role = _role(side.name, side, request), _role(stem or "", top, request)
    hinted = [axis for axis in request.axes if axis.role is not Role.TRAJECTORY]
    if len(hinted) == 2 and across_role is None and side.values.dtype.kind not in "Mm":
        keeps = down_role is hinted[0].role and names.find_axis(hinted[0], [side.name])
        side = side if keeps else side._replace(name=hinted[0].name, unit=None)
        return side, top._replace(name=hinted[1].name)
    if down_role is None and across_role is None:
        raise InputError(
            "Nothing shows whether the rows are times or positions. Use --data.axes t,x if each "
            "row is a time, or --data.axes x,t if each row is a position."
        )
    default = {Role.TIME: "t", Role.SPACE: "x"} | {axis.role: axis.name for axis in hinted}
    opposite = {Role.TIME: Role.SPACE, Role.SPACE: Role.TIME}
    if request.role_of(side.name) is not down_role or down_role is None:
        side = side._replace(name=default[down_role or opposite[across_role or Role.TIME]])
    if not stem or request.role_of(stem) not in opposite:
        stem = default[across_role or opposite[down_role or Role.TIME]]
    return side, top._replace(name=stem)


def _role(name: str, edge: Column, request: Request) -> Role | None:
    if edge.values.dtype.kind in "Mm":
        return Role.TIME
    role = request.role_of(name)
    return role if role in (Role.TIME, Role.SPACE) else None
