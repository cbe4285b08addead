"""Gathering the samples of one run into snapshots."""

import math

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.tables.column import Column
from sdelearn.observations.limits import check_shape
from sdelearn.observations.types import Trajectory

_MOST_AVERAGED = 32  # repeated readings are averaged only for up to this many positions
_RARE = 0.1  # largest share of repeated rows; more suggest further runs or a further axis


class ClashError(InputError):
    """Two rows give different values for one time and place."""


def gather(keys: list[Column], fields: list[Column]) -> Trajectory:
    """A trajectory from rows: on a grid if they fill over half of one, and else scattered."""
    levels = [_levels(key.distinct()) for key in keys]
    shape, length = tuple(len(level) for level in levels), keys[0].length
    if math.prod(shape) >= 2 * length:
        times = levels[0][np.searchsorted(levels[0][1:], keys[0].cells(), side="right")]
        points = np.stack([key.cells() for key in keys[1:]], axis=-1)
        return scattered(times, points, {field.name: field.cells() for field in fields})
    grids = {
        field.name: np.full(math.prod(shape), np.nan, np.result_type(field.values, np.float32))
        for field in fields
    }
    for rows in keys[0].blocks():
        places = [
            np.searchsorted(level[1:], key.cells(rows), side="right")
            for level, key in zip(levels, keys, strict=True)
        ]
        cells = np.ravel_multi_index(places, shape)
        for field in fields:
            clash = put(grids[field.name], cells, field.cells(rows))
            if clash.any():
                place = ", ".join(
                    f"{key.name} = {key.cells(rows)[clash.argmax()]:g}" for key in keys
                )
                raise ClashError(
                    f"{field.name!r} has two different values at {place}. If a column tells runs "
                    "or a further axis apart, name it: --data.axes trajectory=NAME,t,x."
                )
    shaped = {name: grid.reshape(shape) for name, grid in grids.items()}
    return Trajectory(levels[0], shaped, tuple(levels[1:]))


def without_repeats(
    keys: list[Column], fields: list[Column]
) -> tuple[list[Column], list[Column]] | None:
    """Average rows that repeat a time and place, as rounded times do; None if that is not rare.

    Also None if there are many positions.
    """
    import pandas as pd

    if math.prod(len(key.distinct()) for key in keys[1:]) > _MOST_AVERAGED:
        return None
    table = pd.DataFrame({n: field.cells() for n, field in enumerate(fields)})
    groups = table.groupby([key.cells() for key in keys])
    repeats, readings = (groups.count() - 1).clip(lower=0).sum(), table.count()
    if (repeats > _RARE * readings).any():
        return None
    means = groups.mean()
    levels = [means.index.get_level_values(n).to_numpy() for n in range(len(keys))]
    return (
        [Column(key.name, level) for key, level in zip(keys, levels, strict=True)],
        [Column(field.name, means[n].to_numpy()) for n, field in enumerate(fields)],
    )


def put(table: np.ndarray, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Store the non-missing values in `cells`, and return a mask of those that clash."""
    known, before = ~np.isnan(values), table[cells]
    table[cells[known]] = values[known]
    return known & ((table[cells] != values) | (~np.isnan(before) & (before != values)))


def _levels(distinct: np.ndarray) -> np.ndarray:
    """Sorted values without those that differ only by rounding, as 0.3 and 0.1 + 0.2 do."""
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
