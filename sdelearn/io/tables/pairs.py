"""Tables in which each probe or quantity has a column of times of its own, to its left."""

import re

import numpy as np

from sdelearn.io.tables.column import Column
from sdelearn.observations import names
from sdelearn.observations.names import Role

Titled = list[tuple[str, Column]]

_NUMBERED = re.compile(r"([^\W\d_]+)(?:[\W_]*\d.*)?")


def on_one_clock(columns: Titled) -> Titled | None:
    """Stack blocks with their own time columns on one, with NaN gaps; None for other tables."""
    stems = [_stem(title) for title, _ in columns]
    # T5cm is a temperature.
    if not stems or stems[0] in ("T", "") or names.role_of(stems[0]) is not Role.TIME:
        return None
    starts = [n for n, stem in enumerate(stems) if stem == stems[0]]
    width = len(columns) // len(starts)
    if len(starts) < 2 or width < 2 or starts != list(range(0, len(columns), width)):
        return None
    clocks = [columns[n][1] for n in starts]
    kinds = {(clock.unit, clock.values.dtype.kind in "Mm") for clock in clocks}
    others = [column for n, (_, column) in enumerate(columns) if n % width]
    if len(kinds) > 1 or not all(map(_advances, clocks)) or not all(map(_is_reading, others)):
        return None

    times = np.concatenate([clock.cells() for clock in clocks])
    stacked, length = [(stems[0], Column(stems[0], times, clocks[0].unit))], clocks[0].length
    for n, (title, column) in enumerate(columns):
        if n % width:
            values = np.full(len(times), np.nan)
            values[n // width * length :][:length] = column.cells()
            stacked.append((title, Column(column.name, values, column.unit)))
    filled = np.any([~np.isnan(column.values) for _, column in stacked], axis=0)
    return [(title, column._replace(values=column.values[filled])) for title, column in stacked]


def _stem(title: str) -> str:
    """A title's leading word: `time` for "time", "time_30 (s)" and "time.1"."""
    match = _NUMBERED.fullmatch(names.split_unit(title)[0])
    return match[1] if match else ""


def _advances(clock: Column) -> bool:
    if clock.values.dtype.kind not in "fiuMm":
        return False
    times = clock.cells()[~clock.each(np.isnan)]
    return bool((times[1:] >= times[:-1]).all())


def _is_reading(column: Column) -> bool:
    return column.values.dtype.kind in "fiu" and names.role_of(column.name) is None
