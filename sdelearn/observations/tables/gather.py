"""Gathering the samples of one run into snapshots."""

import math

import numpy as np

from sdelearn.errors import InputError
from sdelearn.observations.limits import check_shape
from sdelearn.observations.types import Trajectory


def gather(keys: dict[str, np.ndarray], values: dict[str, np.ndarray]) -> Trajectory:
    """On a grid if the rows fill more than half of one, and scattered otherwise."""
    levels = [_levels(key) for key in keys.values()]
    shape = tuple(len(level) for level in levels)
    times, *positions = keys.values()
    if math.prod(shape) >= 2 * len(times):
        times = levels[0][np.searchsorted(levels[0][1:], times, side="right")]
        return scattered(times, np.stack(positions, axis=-1), values)
    cells = np.zeros(len(times), dtype=np.intp)
    for level, key in zip(levels, keys.values(), strict=True):
        cells *= len(level)
        cells += np.searchsorted(level[1:], key, side="right")
    gridded = {}
    for name, array in values.items():
        known = ~np.isnan(array)
        grid = np.full(math.prod(shape), np.nan, dtype=np.result_type(array, np.float32))
        grid[cells[known]] = array[known]
        if (clash := known & (grid[cells] != array)).any():
            place = ", ".join(f"{axis} = {key[clash.argmax()]:g}" for axis, key in keys.items())
            raise InputError(
                f"{name!r} has two different values at {place}. If a column tells runs or a "
                "further axis apart, name it: --data.axes trajectory=NAME,t,x."
            )
        gridded[name] = grid.reshape(shape)
    return Trajectory(levels[0], gridded, tuple(levels[1:]))


def _levels(key: np.ndarray) -> np.ndarray:
    """The distinct values, of which 0.3 and 0.1 + 0.2 are one."""
    distinct = np.unique(key)
    return distinct[np.diff(distinct, prepend=-np.inf) > 4 * np.spacing(np.abs(distinct))]


def scattered(times: np.ndarray, points: np.ndarray, values: dict[str, np.ndarray]) -> Trajectory:
    """Samples, with points shaped (sample, axis), gathered into snapshots padded with NaN."""
    order = np.lexsort((*points.T[::-1], times))
    levels, starts, counts = np.unique(times[order], return_index=True, return_counts=True)
    shape = (len(levels), int(counts.max()))
    check_shape((*shape, points.shape[1] + len(values)), 8, "The table of snapshots")
    slots = np.arange(shape[1])
    source = order[starts[:, None] + np.minimum(slots, counts[:, None] - 1)]
    padding = slots >= counts[:, None]
    padded = {name: np.where(padding, np.nan, array[source]) for name, array in values.items()}
    return Trajectory(levels, padded, points=points[source])
