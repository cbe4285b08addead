"""A few snapshots that stand for all, so that choosing costs the same on data of any size."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sdelearn.encoding.projection.trajectories import join, layout, observed_snapshots
from sdelearn.errors import InputError
from sdelearn.observations.types import Trajectory

_GOLDEN_RATIO = (1 + 5**0.5) / 2
_MOST_SENSORS = 2048
_MOST_TICKS = {1: 2048, 2: 256}


def subsample(trajectories: Sequence[Trajectory]) -> Trajectory:
    """Snapshots from the first time to the last and from all over the set, thinned where dense."""
    if len({layout(trajectory) for trajectory in trajectories}) > 1 and _axes(trajectories[0]) > 1:
        commonest = Counter(map(layout, trajectories)).most_common(1)[0][0]
        trajectories = [other for other in trajectories if layout(other) == commonest]
    size = next(iter(_thinned(trajectories[0].select(slice(1))).values.values())).size
    count = max(4, min(2**17 // size, int(np.clip(5000 / size, 10, 64))))

    picks: dict[tuple[int, int], Trajectory] = {}
    observed: dict[int, np.ndarray] = {}
    for step, moment in enumerate(np.linspace(0, 1, count)):
        number = int(step * _GOLDEN_RATIO % 1 * len(trajectories))
        if number not in observed:
            observed[number] = observed_snapshots(trajectories[number])
        if len(observed[number]):
            snapshot = observed[number][round(moment * (len(observed[number]) - 1))]
            picks[number, snapshot] = _thinned(trajectories[number].select(np.array([snapshot])))
    parts = [part for part in picks.values() if len(observed_snapshots(part))]
    if not parts:
        raise InputError("Every snapshot lacks all values of a field. Check the missing values.")
    return join(parts if len(set(map(layout, parts))) == 1 else [_scattered(p) for p in parts])


def _axes(trajectory: Trajectory) -> int:
    return len(trajectory.grid or ()) if trajectory.points is None else trajectory.points.shape[-1]


def _thinned(part: Trajectory) -> Trajectory:
    if part.points is not None:
        if part.points.shape[1] <= _MOST_SENSORS:
            return part
        # Sensors are often listed along a pattern, which a regular stride would alias.
        present = np.flatnonzero(~np.isnan(next(iter(part.values.values()))[0]))
        keep = np.random.default_rng(0).permutation(present)[:_MOST_SENSORS]
        values = {name: values[:, keep] for name, values in part.values.items()}
        return Trajectory(part.times, values, points=part.points[:, keep])
    grid = part.grid or ()
    strides = [slice(None, None, math.ceil(len(x) / _MOST_TICKS.get(len(grid), 64))) for x in grid]
    values = {name: values[:, *strides].copy() for name, values in part.values.items()}
    return Trajectory(part.times, values, tuple(x[s] for x, s in zip(grid, strides, strict=True)))


def _scattered(part: Trajectory) -> Trajectory:
    """A snapshot on a line, as sensors."""
    if part.grid is None:
        return part
    return Trajectory(part.times, part.values, points=part.grid[0][None, :, None])
