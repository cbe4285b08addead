"""A subsample of observations in provisional units, with the contest of bases along each axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdelearn.encoding.contest import FALLING, Contest, hold_contests
from sdelearn.encoding.edges import background_levels, edge_heights
from sdelearn.encoding.subsample import subsample
from sdelearn.encoding.units import FieldUnit, Units
from sdelearn.encoding.window import Window
from sdelearn.errors import InputError
from sdelearn.observations.types import Observations, Trajectory
from sdelearn.spectral import Basis, Samples

_UNDECAYED = 0.25


@dataclass(frozen=True)
class Examination:
    """Lengths are half the window; windows and contests are in these units."""

    snapshots: Trajectory
    units: Units
    windows: list[Window]
    contests: list[Contest]


def examine(observations: Observations, forced: Sequence[Basis | None]) -> Examination:
    snapshots = subsample(observations.trajectories)
    reaches = [_reach(observations, axis) for axis in range(len(forced))]
    spans = [float(np.ptp(trajectory.times)) for trajectory in observations.trajectories]
    bare = Units(
        tuple((high - low) / 2 for low, high in reaches),
        tuple(_field_unit(observations, snapshots, name) for name in snapshots.values),
        min(float(trajectory.times[0]) for trajectory in observations.trajectories),
        float(np.median([span for span in spans if span] or [1.0])),
    )
    levels = dict(
        zip(bare.channel_fields, background_levels(bare.inner_samples(snapshots)), strict=True)
    )
    fields = [
        _field_unit(
            observations, snapshots, f.name, 0.0 if f.is_complex else levels[f] * f.amplitude
        )
        for f in bare.fields
    ]
    units = replace(bare, fields=tuple(fields))
    samples = units.inner_samples(snapshots)
    windows = [
        _window(observations, samples, axis, reach, length)
        for axis, (reach, length) in enumerate(zip(reaches, units.lengths, strict=True))
    ]
    for axis, basis in enumerate(forced):
        if basis is not None and basis.scales:
            _require_decay(observations, samples, axis, basis, reaches[axis])
    contests = hold_contests(samples, windows, forced)
    # Bounded bases hold a constant themselves.
    unbounded = any(contest.winner.basis.scales for contest in contests)
    return Examination(snapshots, units if unbounded else bare, windows, contests)


def _field_unit(
    observations: Observations, snapshots: Trajectory, name: str, background: float = 0.0
) -> FieldUnit:
    is_complex = any(np.iscomplexobj(t.values[name]) for t in observations.trajectories)
    values = snapshots.values[name].astype(complex if is_complex else float)
    peak = float(np.nanmax(np.abs(values - background)))
    if background and peak < 1e-12 * abs(background):
        return _field_unit(observations, snapshots, name)
    return FieldUnit(name, peak or 1.0, background, is_complex)


def _coordinates(trajectory: Trajectory, axis: int) -> np.ndarray:
    if trajectory.points is None:
        return (trajectory.grid or ())[axis]
    # Padding has coordinates too, but no values.
    present = np.any([~np.isnan(values) for values in trajectory.values.values()], 0)
    return trajectory.points[..., axis][present]


def _reach(observations: Observations, axis: int) -> tuple[float, float]:
    coordinates = (_coordinates(trajectory, axis) for trajectory in observations.trajectories)
    ends = np.array([(x.min(), x.max()) for x in coordinates if x.size])
    if ends.min() == ends.max():
        name = observations.labels.axes[axis]
        raise InputError(
            f"{observations.source}: every sample lies at {name} = {ends.min():g}, so there is no "
            f"field along {name}. Leave that axis out, or check --data.axes."
        )
    return float(ends.min()), float(ends.max())


def _window(
    observations: Observations,
    samples: Samples,
    axis: int,
    reach: tuple[float, float],
    length: float,
) -> Window:
    """The subsample's window, with the ticks that thinning dropped and the ends of all data."""
    grid = observations.trajectories[0].grid
    window = Window.of(samples, axis)
    inside = window.ticks if samples.points.scattered or grid is None else grid[axis] / length
    low, high = (end / length for end in reach)
    ticks = np.unique(np.r_[low, inside.clip(low, high), high])
    period = observations.periods.get(observations.labels.axes[axis])
    return Window(ticks, window.count, period and period / length)


def _require_decay(
    observations: Observations,
    samples: Samples,
    axis: int,
    basis: Basis,
    reach: tuple[float, float],
) -> None:
    first = 0 if basis.shifts else 1
    heights = edge_heights(samples, axis)[:, first:]
    lowest, usual = heights.nanquantile(heights.new_tensor([0.1, 0.5]), 0).nan_to_num(0.0)
    # One edge may cut the field, provided that it is on its way down there.
    if usual.min() > _UNDECAYED or lowest.max() > FALLING:
        height, edge = max(zip(usual.tolist(), reach[first:], strict=True))
        fields = " or ".join(map(repr, observations.labels.fields))
        raise InputError(
            f"{observations.source}: {fields} is still {height:.0%} of its peak at "
            f"{observations.labels.axes[axis]} = {edge:g}, the edge of the data. The {basis.name} "
            "basis needs a field that decays. Use --data.basis chebyshev, or widen the window."
        )
