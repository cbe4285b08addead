"""A subsample of observations in provisional units, and its extent along each axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.selection.edges import FALLING, background_levels, edge_heights
from sdelearn.encoding.selection.subsample import subsample
from sdelearn.encoding.units import DWARFING, FieldUnit, Units
from sdelearn.errors import InputError
from sdelearn.observations.limits import check_span
from sdelearn.observations.observations import Observations
from sdelearn.observations.types import Trajectory
from sdelearn.spectral import Basis, Samples, Space

_FEW = 15  # with at most this many ticks, detail cannot be told from noise
_UNDECAYED = 0.25  # share of the peak at an edge above which a field has not decayed


@dataclass(frozen=True)
class Extent:
    """The distinct coordinates along an axis, sorted; and its period, if the source shows one."""

    ticks: np.ndarray
    period: float | None

    @property
    def is_sparse(self) -> bool:
        return len(self.ticks) <= _FEW

    @property
    def is_even(self) -> bool:
        return bool(np.ptp(np.diff(self.ticks)) < np.diff(self.ticks).min() / 10)

    def encoders(self, basis: Basis) -> list[Encoder]:
        """The candidate frames of `basis` over the ticks, as encoders, the most usual first."""
        low, span = float(self.ticks[0]), float(np.ptp(self.ticks))
        widths = [span / 5 if basis.scales else span]
        if basis.periodic:  # the last tick stops a step short of the period, or repeats the first
            step = float(np.median(np.diff(self.ticks)))
            widths = [self.period] if self.period else [span + step, span]
        # A Laguerre function fades as exp(−y/2), far more slowly than most fields of its width.
        walled = basis.scales and not basis.shifts
        centres = [low + (width if basis.periodic else span) / 2 * (not walled) for width in widths]
        return [
            Encoder(Space((basis,)), (math.log(2 / width),), (centre,), (4.0 if walled else 1.0,))
            for width, centre in zip(widths, centres, strict=True)
        ]


@dataclass(frozen=True)
class Pilot:
    """A subsample in provisional units, whose unit of length is half the extent.

    `units` subtract any background. Bounded bases can represent a constant, so `bare` subtracts
    only a level far above the field's variation, as in kelvin, beside which noise would seem
    negligible.
    """

    snapshots: Trajectory
    units: Units
    bare: Units
    samples: Samples
    extents: list[Extent]


def run_pilot(observations: Observations, forced: Sequence[Basis | None]) -> Pilot:
    snapshots = subsample(observations.trajectories)
    reaches = [_reach(observations, axis) for axis in range(len(forced))]
    spans = [float(np.ptp(trajectory.times)) for trajectory in observations.trajectories]
    plain = Units(
        tuple((high - low) / 2 for low, high in reaches),
        tuple(_field_unit(observations, snapshots, name) for name in snapshots.values),
        min(float(trajectory.times[0]) for trajectory in observations.trajectories),
        float(np.median([span for span in spans if span] or [1.0])),
    )

    def above(levels: dict[FieldUnit, float]) -> Units:
        fields = (
            _field_unit(observations, snapshots, f.name, 0.0 if f.is_complex else levels[f])
            for f in plain.fields
        )
        return replace(plain, fields=tuple(fields))

    high = {f: _dwarfing_level(snapshots.values[f.name].real) for f in plain.fields}
    bare = above(high)
    edges = zip(
        plain.channel_fields, background_levels(plain.inner_samples(snapshots)), strict=True
    )
    units = above({f: edge * f.amplitude or high[f] for f, edge in edges})
    samples = units.inner_samples(snapshots)
    extents = [
        _extent(observations, samples, axis, reach, length)
        for axis, (reach, length) in enumerate(zip(reaches, units.lengths, strict=True))
    ]
    for axis, basis in enumerate(forced):
        if basis is not None and basis.scales:
            _require_decay(observations, samples, axis, basis, reaches[axis])
    return Pilot(snapshots, units, bare, samples, extents)


def _dwarfing_level(values: np.ndarray) -> float:
    """The median if it far exceeds the 2–98% range, which ignores glitches; otherwise 0."""
    low, middle, high = np.nanquantile(values.astype(float), [0.02, 0.5, 0.98])
    return float(middle) if abs(middle) > DWARFING * (high - low) else 0.0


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
    check_span(float(np.ptp(ends)), f"{observations.source}: {observations.labels.axes[axis]}")
    return float(ends.min()), float(ends.max())


def _extent(
    observations: Observations,
    samples: Samples,
    axis: int,
    reach: tuple[float, float],
    length: float,
) -> Extent:
    """The subsample's extent, with the ticks that thinning dropped and the ends of all data."""
    grid = observations.trajectories[0].grid
    own = samples.points.coordinates[axis].numpy().ravel()
    inside = own if samples.points.scattered or grid is None else grid[axis] / length
    low, high = (end / length for end in reach)
    ticks = np.unique(np.r_[low, inside.clip(low, high), high])
    period = observations.periods.get(observations.labels.axes[axis])
    return Extent(ticks, period and period / length)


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
            "basis needs a field that decays. Use --data.basis chebyshev, or sample a wider range."
        )
