"""Long tables: a row for each sample, with its trajectory, time and position."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.request import selection
from sdelearn.io.request.request import Request
from sdelearn.io.tables.column import Column, Rows
from sdelearn.io.tables.gather import ClashError, gather, without_repeats
from sdelearn.io.tables.inputs import from_rows
from sdelearn.io.tables.roles import (
    check_series,
    counts_rows,
    find_keys,
    is_constant,
    is_spread,
    only_field,
    quantities,
)
from sdelearn.observations import dates, names
from sdelearn.observations.names import Axis, Role
from sdelearn.observations.observations import Observations
from sdelearn.observations.types import Labels, Trajectory

_FEW_RUNS = 1000  # up to this many runs are split by masks, and more by sorting


def from_columns(
    columns: list[Column],
    request: Request,
    fields: Sequence[str] = (),
    inputs: Sequence[str] | None = None,
    spreads: Sequence[Column] = (),
) -> Observations:
    """Observations from columns in any order of rows. With no time column, the one time is NaN.

    With no position column, the result is a time series with no space axis.
    `spreads` are the standard deviations of the fields, if the table states them.
    """
    table = _by_name([column for column in columns if column.name])
    inputs = request.inputs_among(list(table)) if inputs is None else inputs
    given = {name: table.pop(name) for name in inputs}
    fields = list(fields) or request.fields_among(list(table))
    present = [name for name in table if name not in fields and not counts_rows(table[name])]
    run, time, axes = find_keys(present, bool(fields), request)
    if not (request.axes or request.expected):  # such as z = 0 throughout a plane
        axes = [name for name in axes if not is_constant(table[name].values)] or axes
    rest = [name for name in table if name not in (run, time, *axes)]
    is_series = not (axes or request.is_part)  # one of several files may be a gauge
    fields = fields or [only_field(rest, table, is_series)]
    unused = [name for name in rest if name not in fields]
    if is_series and not request.axes:
        check_series([table[name] for name in unused], list(table))
    numeric = quantities([table[name] for name in unused])
    request.note_unused("Columns", unused, [name for name in numeric if not is_spread(name)])
    for name in list(filter(is_spread, numeric))[:1]:
        request.note(f"If {name!r} holds standard deviations, fit with --data.uncertainty {name}.")
    table |= given
    for name in (*fields, *inputs, *axes, *([time] if time else [])):
        kinds = "fiuc" if name in fields else "fiuMm" if name == time else "fiu"
        if table[name].values.dtype.kind not in kinds:
            raise InputError(table[name].flaw or f"The column {name!r} must hold numbers.")

    clock = Column("t", np.zeros(1), codes=np.broadcast_to(np.int8(0), table[fields[0]].length))
    epoch = None
    if time:
        clock = _spaced(table[time], Role.TIME, request)
        times, unit, epoch = dates.to_numbers(clock.values, clock.unit)
        clock = clock._replace(values=times, unit=unit)
    places = [_spaced(table[name], Role.SPACE, request) for name in axes]
    places = [place._replace(values=place.values.astype(float, copy=False)) for place in places]
    keys = [clock, *places]
    values = [table[name] for name in fields]
    values += [
        one._replace(name=f"spread of {name}") for name, one in zip(fields, spreads, strict=False)
    ]
    runs = _runs(table[run] if run else None, keys, values, list(given.values()), request)
    for number, own in enumerate(runs):
        stated = {name: own.values.pop(f"spread of {name}") for name in fields[: len(spreads)]}
        runs[number] = replace(
            own,
            times=own.times if time else np.full(1, np.nan),
            spreads=stated or None,
        )
    if run is None and not request.axes and runs[0].points is not None:
        _check_single_run([table[name] for name in unused], clock.cells())
    if all(map(_is_one_track, runs)):
        raise InputError(
            f"No two rows share a value of {time!r}, and the position only follows it, so they "
            "make no snapshots. Round the times, or name the right columns with --data.axes."
        )
    units = {
        c.name: c.unit
        for c in (*values[: len(fields)], *given.values(), *keys[1:], clock)
        if c.unit
    }
    labels = Labels(
        tuple(fields), tuple(key.name for key in keys[1:]), clock.name, units, epoch, tuple(inputs)
    )
    return selection.select(Observations(tuple(runs), labels), request)


def _spaced(column: Column, role: Role, request: Request) -> Column:
    spaced = request.respaced(Axis(column.name, role), column.values)
    return column if spaced is column.values else column._replace(values=spaced, unit=None)


def _runs(
    run: Column | None,
    keys: list[Column],
    fields: list[Column],
    inputs: list[Column],
    request: Request,
) -> list[Trajectory]:
    located = _located(keys, fields)
    wanted = located
    for column in inputs:  # an input may be logged in rows of its own, which have no position
        wanted = wanted | ~column.each(np.isnan)
    runs = []
    for rows in _rows_by_trajectory(run, wanted):
        kept = slice(None) if located[rows].all() else located[rows]
        if not located[rows].any():
            raise InputError("A trajectory has inputs but no values. Remove its rows.")
        where, what = ([column.at(rows).at(kept) for column in some] for some in (keys, fields))
        try:
            trajectory = gather(where, what)
        except ClashError:
            if not (merged := without_repeats(where, what)):
                raise
            request.note("A few readings repeat a time and a place, and are averaged.")
            trajectory = gather(*merged)
        given = {
            one.name: from_rows(one.at(rows), [key.at(rows) for key in keys]) for one in inputs
        }
        runs.append(replace(trajectory, inputs=given))
    return runs


def _by_name(columns: list[Column]) -> dict[str, Column]:
    """The columns by name, with real and imaginary parts joined."""
    table = {column.name: column for column in columns}
    for column in columns:
        if table[column.name] is not column:
            raise InputError(f"Two columns are called {column.name!r}. Rename one.")
    for stem, pair in names.complex_pairs(table).items():
        real, imaginary = map(table.pop, pair)
        if flaw := real.flaw or imaginary.flaw:
            raise InputError(flaw)
        table[stem] = Column(stem, real.cells() + 1j * imaginary.cells(), real.unit)
    return table


def _check_single_run(unused: list[Column], times: np.ndarray) -> None:
    """Raise if an unused column may label runs; merged scattered runs would show no clash."""
    import pandas as pd

    for column in unused:
        sizes = pd.Series(times).groupby([column.cells(), times]).size()
        # A label of runs has at least three samples at each of its times.
        if len(sizes.index.unique(0)) > 1 and sizes.min() > 2:
            raise InputError(
                f"The column {column.name!r} may tell runs apart. If so, add "
                f"trajectory={column.name} to --data.axes t,x; if not, give --data.axes without it."
            )


def _located(keys: list[Column], fields: list[Column]) -> np.ndarray:
    """A mask of the rows that have a time and a position. Raises if another row has a value."""
    measured = ~reduce(np.logical_and, (field.each(np.isnan) for field in fields))
    located = np.ones_like(measured)
    for key in keys:
        located &= key.each(np.isfinite)
        if (lost := measured & ~located).any():
            raise InputError(
                f"Data row {lost.argmax() + 1} has a value but no {key.name!r}. "
                "Fill it in, or remove the row."
            )
    if not measured.any():
        raise InputError(f"{names.listing(field.name for field in fields)} holds no values.")
    return located


def _rows_by_trajectory(run: Column | None, located: np.ndarray) -> Iterator[Rows]:
    if run is None:
        yield slice(None) if located.all() else located
        return
    import pandas as pd

    codes, labels = pd.factorize(run.values, sort=True)
    codes = run._replace(values=codes.astype(np.min_scalar_type(-len(labels) - 1))).cells()
    if (lost := located & (codes < 0)).any():
        raise InputError(f"Data row {lost.argmax() + 1} has no {run.name!r}. Fill it in.")
    codes = np.where(located, codes, -1)
    order = list(range(len(labels)))
    if labels.dtype.kind not in "fiu":
        order.sort(key=lambda code: names.natural(str(labels[code])))
    changes = codes[1:] != codes[:-1]
    if changes.sum() <= len(labels):  # mostly each run is one block of rows, and needs no copy
        ends = [0, *(np.flatnonzero(changes) + 1), len(codes)]
        blocks = {codes[start]: slice(start, end) for start, end in pairwise(ends)}
        if len(blocks) == len(ends) - 1:
            yield from (blocks[code] for code in order if code in blocks)
            return
    if len(labels) <= _FEW_RUNS:  # a mask takes an eighth of the memory of an order
        yield from (mask for code in order if (mask := codes == code).any())
        return
    rows = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[rows], np.arange(len(labels) + 1, dtype=codes.dtype))
    yield from (rows[bounds[c] : bounds[c + 1]] for c in order if bounds[c] < bounds[c + 1])


def _is_one_track(run: Trajectory) -> bool:
    """Whether a single probe moves monotonically, so that time and space cannot be separated."""
    if run.points is None or run.points.shape[1] > 1:
        return False
    steps = np.diff(run.points[:, 0], axis=0)
    # fixed probes, read in turn, move in at most a quarter of the steps
    if 4 * steps.any(1).sum() <= len(steps):
        return False
    return bool(((steps >= 0).all(0) | (steps <= 0).all(0)).all())
