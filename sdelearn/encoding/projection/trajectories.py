"""Whole trajectories as series of states, encoded in batches of bounded size."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import torch

from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.observations.types import Trajectory
from sdelearn.spectral import State

_BATCH_VALUES = 2**17  # sample values per batch, to bound memory

Pick = tuple[int, np.ndarray]
"""The number of a trajectory, and some of its snapshots."""


def encode_trajectories(
    trajectories: Sequence[Trajectory], units: Units, encoder: Encoder
) -> StateSeries:
    """The states of all snapshots, less those in which a field is wholly missing."""
    kept = [observed_snapshots(trajectory) for trajectory in trajectories]
    for number, snapshots in enumerate(kept, 1):
        if not len(snapshots):
            raise InputError(f"Every value of trajectory {number} is missing. Leave it out.")

    states, uncertainties = [], []
    rows: list[list[int]] = [[] for _ in trajectories]
    done = 0
    for batch in _batches(trajectories, kept):
        joined = join([trajectories[number].select(snapshots) for number, snapshots in batch])
        state, uncertainty = encoder.encode(units.inner_samples(joined))
        states.append(state)
        uncertainties.append(uncertainty)
        for number, snapshots in batch:
            rows[number] += range(done, done + len(snapshots))
            done += len(snapshots)

    steps = np.arange(max(map(len, kept)))
    index = torch.as_tensor(np.stack([np.take(row, steps, mode="clip") for row in rows]))
    times = [t.times[k].take(steps, mode="clip") for t, k in zip(trajectories, kept, strict=True)]
    return StateSeries(
        units.inner_times(np.stack(times)),
        State.cat(states)[index],
        torch.cat(uncertainties)[index],
    )


def observed_snapshots(trajectory: Trajectory) -> np.ndarray:
    """The snapshots that have a value of every field."""
    fields = trajectory.values.values()
    empty = [np.isnan(values).all(tuple(range(1, values.ndim))) for values in fields]
    return np.flatnonzero(~np.any(empty, 0))


def layout(trajectory: Trajectory) -> Hashable:
    """A key that is equal for trajectories that `join` can concatenate."""
    return tuple(ticks.tobytes() for ticks in trajectory.grid or ())


def join(parts: Sequence[Trajectory]) -> Trajectory:
    """Concatenate the snapshots of trajectories that share a grid, or are all scattered."""
    times = np.concatenate([part.times for part in parts])
    sensors = [part.points for part in parts if part.points is not None]
    if not sensors:
        values = {n: np.concatenate([part.values[n] for part in parts]) for n in parts[0].values}
        return Trajectory(times, values, parts[0].grid)

    width = max(points.shape[1] for points in sensors)

    def widen(array: np.ndarray) -> np.ndarray:
        if array.shape[1] == width:
            return array
        padding = [(0, 0), (0, width - array.shape[1]), (0, 0)][: array.ndim]
        if array.ndim == 3:
            return np.pad(array, padding, "edge")
        return np.pad(array, padding, constant_values=np.nan)

    values = {n: np.concatenate([widen(part.values[n]) for part in parts]) for n in parts[0].values}
    return Trajectory(times, values, points=np.concatenate([widen(part) for part in sensors]))


def _batches(trajectories: Sequence[Trajectory], kept: list[np.ndarray]) -> Iterator[list[Pick]]:
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for number, trajectory in enumerate(trajectories):
        groups[layout(trajectory)].append(number)
    for numbers in groups.values():
        size = max(sum(v[0].size for v in trajectories[n].values.values()) for n in numbers)
        room = max(1, _BATCH_VALUES // size)
        batch: list[Pick] = []
        filled = 0
        for number in numbers:
            for start in range(0, len(kept[number]), room):
                snapshots = kept[number][start : start + room]
                if filled + len(snapshots) > room:
                    yield batch
                    batch, filled = [], 0
                batch.append((number, snapshots))
                filled += len(snapshots)
        yield batch
