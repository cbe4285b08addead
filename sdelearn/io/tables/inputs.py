"""Tabulating an input given row by row, over the fewest coordinates that determine it."""

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.tables.column import Column
from sdelearn.io.tables.gather import put
from sdelearn.observations.limits import check_shape
from sdelearn.observations.types import Input


def from_rows(given: Column, keys: list[Column]) -> Input:
    """The simplest `Input` that fits a column. `keys` are the times, then the positions."""
    number: list[int] = []
    series, profile, field = [0], list(range(1, len(keys))), list(range(len(keys)))
    for forms in ([number], [series, profile], [field]):
        found = [one for form in forms if (one := _tabulated(given, keys, form)) is not None]
        if found:  # of a series and a profile, the one with fewer values explains more repeats
            return min(found, key=lambda one: np.isfinite(one.values).sum())
    raise InputError(
        f"The input {given.name!r} has two different values at one time and place. Keep one."
    )


def _tabulated(given: Column, keys: list[Column], form: list[int]) -> Input | None:
    """The values as a function of the keys in `form`; None if they are no such function."""
    levels = [ticks[np.isfinite(ticks)] for ticks in (keys[axis].distinct() for axis in form)]
    check_shape(map(len, levels), 8, f"The input {given.name!r}")
    table = np.full([len(level) for level in levels], np.nan)
    flat = table.reshape(-1)
    for rows in given.blocks():
        values = given.cells(rows)
        known = ~np.isnan(values)
        values, cells = values[known], np.zeros(known.sum(), np.intp)
        for level, axis in zip(levels, form, strict=True):
            ticks = keys[axis].cells(rows)[known]
            if not np.isfinite(ticks).all():
                return None
            cells = cells * len(level) + np.searchsorted(level, ticks)
        if put(flat, cells, values).any():
            return None
    times = levels.pop(0) if 0 in form else None
    return Input(table, times, tuple(levels) or None)
