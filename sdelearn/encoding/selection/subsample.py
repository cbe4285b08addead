"""A representative subsample, so that choosing a space costs the same on data of any size."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch

from sdelearn.encoding.projection.trajectories import join, layout, observed_snapshots
from sdelearn.errors import InputError
from sdelearn.observations.types import Trajectory
from sdelearn.spectral import Points, Samples
from sdelearn.spectral.factorisations import svd

_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples spread the picks evenly over trajectories
_MOST_SENSORS = 2048  # scattered points kept per snapshot
_MOST_TICKS = {1: 2048, 2: 512}  # ticks kept per axis, by the number of axes; otherwise 64
_LINES = 8  # grid lines, or principal components of them, kept per axis


def subsample(trajectories: Sequence[Trajectory]) -> Trajectory:
    """Snapshots from the first time to the last and from all over the set, thinned where dense."""
    if len({layout(trajectory) for trajectory in trajectories}) > 1 and _axes(trajectories[0]) > 1:
        commonest = Counter(map(layout, trajectories)).most_common(1)[0][0]
        trajectories = [other for other in trajectories if layout(other) == commonest]
    size = next(iter(_thinned(trajectories[0].select(slice(1))).values.values())).size
    # About 2¹⁷ samples in all, in at least four snapshots.
    count = max(4, min(2**17 // size, 128 if _axes(trajectories[0]) == 1 else 10))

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


def few(samples: Samples) -> Samples:
    """An evenly spaced subset of the snapshots, since each moving frame costs a decomposition."""
    count = min(len(samples.values), max(10, 5000 // samples.values[0, 0].numel()))
    return samples[torch.linspace(0, len(samples.values) - 1, count).round().long()]


def lines(samples: Samples, axis: int) -> Samples:
    """The grid lines along `axis`, as the channels of a 1-D field.

    They are reduced to their leading principal components or, if most have missing values, to a few
    lines from all over the field.
    """
    if len(samples.points.coordinates) == 1:
        return samples
    values = samples.values.movedim(2 + axis, -1).flatten(1, -2)
    holed = values.isnan().any(-1, keepdim=True)
    if holed.double().mean() < 0.5:
        _, sizes, shapes = svd(values.masked_fill(holed, 0.0))
        values = (sizes[..., None] * shapes)[:, :_LINES]
    else:
        totals = values.nan_to_num(0.0).norm(dim=-1).cumsum(1)
        shares = (torch.arange(_LINES).to(totals) + 0.5) / _LINES
        values = values.take_along_dim(
            torch.searchsorted(totals, shares * totals[:, -1:])[..., None], 1
        )
    return Samples(Points((samples.points.coordinates[axis],)), values)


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
    """A snapshot on a 1-D grid, converted to scattered points."""
    if part.grid is None:
        return part
    return Trajectory(part.times, part.values, points=part.grid[0][None, :, None])
