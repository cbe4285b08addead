"""Probe tables: a row for each time and a column for each probe, beside other columns."""

from dataclasses import replace

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.request.hints import entries
from sdelearn.io.request.request import Request
from sdelearn.io.tables.column import Column
from sdelearn.io.tables.families import (
    axes_of,
    choose_fields,
    find_families,
    only_counts,
    plausible_families,
    spread_of,
)
from sdelearn.io.tables.long import from_columns
from sdelearn.io.tables.roles import counts_rows, quantities
from sdelearn.io.tables.titles import Family, value_unit
from sdelearn.io.tables.underscores import Meaning, respelled
from sdelearn.observations import names
from sdelearn.observations.names import STANDARD_AXES, Axis, Role
from sdelearn.observations.observations import Observations


def from_probes(table: dict[str, Column], time: str, request: Request) -> Observations | None:
    """Observations from columns by title; None if this is a long table instead."""
    if _is_long(table, time, request):
        return None
    titles = {column.name: title for title, column in table.items()}
    wanted = entries(request.hints.inputs) or (request.expected.inputs if request.expected else ())
    series = [titles[own] for name in wanted if (own := names.find(name, titles))]
    runs = [
        title
        for title, column in table.items()
        if any(names.find(a.name, [column.name]) for a in request.axes if a.role is Role.TRAJECTORY)
        or (names.role_of(column.name) is Role.TRAJECTORY and not counts_rows(column))
    ]
    free = {t: column for t, column in table.items() if t not in (time, *series, *runs)}
    found = find_families(free, request)
    if not found:
        return None
    inputs = request.inputs_among([*(table[title].name for title in series), *found])
    fields = choose_fields(
        {n: family for n, family in found.items() if n not in inputs}, free, request
    )
    spreads = [spread_of(family, found, fields) for family in fields.values()]
    stated = [family for family in spreads if family] if all(spreads) else []
    if stated:
        request.note(f"Columns such as {stated[0].titles[0]!r} hold the standard deviations.")
    used = fields | {name: found[name] for name in inputs if name in found}
    first = next(iter(used.values()))
    if not request.hints.positions:
        _check_underscores(list(free), first, request)
    if len({(family.unit, family.points.shape[1]) for family in used.values()}) > 1:
        raise InputError(
            f"The positions of {names.listing(used)} differ in their units. Rename them."
        )
    points = np.unique(np.concatenate([family.points for family in used.values()]), axis=0)
    length = table[time].length

    def melted(name: str, family: Family) -> Column:
        block = np.full((length, len(points)), np.nan)
        for title, point in zip(family.titles, family.points, strict=True):
            column = table[title]
            if column.values.dtype.kind not in "fiuc":
                raise InputError(column.flaw or f"The column {title!r} must hold numbers.")
            block = block.astype(np.result_type(block, column.values), copy=False)
            block[:, (points == point).all(1).argmax()] = column.cells()
        if len(np.unique(family.points, axis=0)) < len(family.points):
            raise InputError(
                f"Two of the probes {names.listing(family.titles)} stand at one position. Name "
                "those to use with --data.positions NAME=0,NAME=2.5."
            )
        if len(units := {table[title].unit for title in family.titles} - {None}) > 1:
            raise InputError(f"The probes of {name!r} differ in their units. Convert them.")
        return Column(name, block.ravel(), next(iter(units), None))

    rows, across = np.divmod(np.arange(length * len(points)), len(points))
    axes = axes_of(first, request)
    columns = [table[title].plain()._replace(codes=rows) for title in (time, *runs, *series)]
    columns += [
        Column(name, ticks, first.unit, codes=across)
        for name, ticks in zip(axes, points.T, strict=True)
    ]
    columns += [melted(name, family) for name, family in used.items()]
    taken = {title for family in (*used.values(), *stated) for title in family.titles}
    unused = [column for title, column in free.items() if title not in taken]
    varying = [c for c in unused if c.values.dtype.kind in "fiu" and len(c.distinct()) > 1]
    request.note_unused("Columns", [column.name for column in unused], quantities(varying))
    for name, family in fields.items():
        request.note(f"The probes of {name!r} are {names.listing(family.titles, 6)}.")
    if only_counts(first) and not (
        request.hints.positions or request.is_spaced(Axis(axes[0], Role.SPACE))
    ):
        request.note(
            "The numbers in their titles are taken as coordinates; if they only count the probes, "
            "give --data.positions, such as 0,2.5,5."
        )
    request = replace(
        request, aliases=request.aliases | dict(zip(axes, STANDARD_AXES, strict=False))
    )
    return from_columns(columns, request, list(fields), inputs, [melted("", one) for one in stated])


def with_probe_names(table: dict[str, Column]) -> dict[str, Column]:
    """The table with probes named in full: the brackets in T (5 cm) hold a position, not a unit."""
    table = dict(table)
    for family in plausible_families(list(table)):
        for title in family.titles:
            column, name = table[title], value_unit(title)[0]
            if name != column.name:
                unit = None if column.unit == names.split_unit(title)[1] else column.unit
                table[title] = column._replace(name=name, unit=unit)
    return table


def _check_underscores(titles: list[str], family: Family, request: Request) -> None:
    """Note how an underscore between digits was read, or raise if it is ambiguous."""
    dotted = respelled(titles)
    if (title := next((title for title in family.titles if title in dotted), None)) is None:
        return
    remedy = "give the probes' positions with --data.positions, such as 0,2.5,5"
    if dotted[title].meaning is Meaning.EITHER:
        raise InputError(
            f"{title!r} can be read in two ways: as {dotted[title].text!r}, or as a label and a "
            f"whole number. Rename the columns, or {remedy}."
        )
    request.note(
        f"The underscore between the digits of {title!r} is taken as "
        f"{dotted[title].meaning.value}; if it is not, {remedy}."
    )


def _is_long(table: dict[str, Column], time: str, request: Request) -> bool:
    """Whether a table is long: x, y or z varies, or another position does while times repeat.

    A logger may record its longitude or a water depth, but then has one row for each time.
    """
    by_name = {column.name: column for title, column in table.items() if title != time}
    places = [n for n, role in request.coordinates_among(list(by_name)) if role is Role.SPACE]
    moving = [n for n in places if by_name[n].flaw or len(by_name[n].distinct()) > 1]
    if any(name.casefold() in STANDARD_AXES for name in moving):
        return True
    clock = table[time]
    return bool(moving) and (bool(clock.flaw) or 1.5 * len(clock.distinct()) < clock.length)
