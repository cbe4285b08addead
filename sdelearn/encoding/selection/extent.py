"""The reach of the samples along an axis, and the ways to lay a basis over it."""

import math
from dataclasses import dataclass

import numpy as np

from sdelearn.spectral import Basis, Samples


@dataclass(frozen=True)
class Placement:
    """A basis for one axis, with the frame that lays it over the sampled range.

    Attributes:
        weight: what a mode of it counts for, against those of other placements.
        cut: whether the field reaches past the samples, so that they alone misjudge its frame.
    """

    basis: Basis
    log_scale: float
    shift: float
    weight: float = 1.0
    cut: bool = False


@dataclass(frozen=True)
class Extent:
    """
    Attributes:
        ticks: the distinct coordinates, sorted.
        count: how many samples a snapshot has along the axis.
        period: where the source shows one.
    """

    ticks: np.ndarray
    count: float
    period: float | None = None

    @staticmethod
    def of(samples: Samples, axis: int) -> "Extent":
        ticks = np.unique(samples.points.coordinates[axis].cpu().numpy())
        present = (~samples.values.isnan()).flatten(2).sum(-1).double().median()
        if samples.points.scattered or len(samples.points.coordinates) == 1:
            per_axis = float(present) ** (1 / len(samples.points.coordinates))
            return Extent(ticks, min(len(ticks), per_axis))
        return Extent(ticks, len(ticks))

    def placements(self, basis: Basis) -> list[Placement]:
        low, span = float(self.ticks[0]), float(np.ptp(self.ticks))
        if basis.periodic:
            # The last tick either stops a step short of the period, or repeats the first.
            step = float(np.median(np.diff(self.ticks)))
            periods = [self.period] if self.period else [span + step, span]
            return [Placement(basis, math.log(2 / period), low + period / 2) for period in periods]
        centre = low if basis.scales and not basis.shifts else low + span / 2
        return [Placement(basis, math.log((10 if basis.scales else 2) / span), centre)]

    def highest_order(self, basis: Basis) -> int:
        """The most that the samples support, with some to spare, at a cost that stays moderate."""
        if basis.periodic:
            return min(512, max(2, 2 * int(0.45 * self.count - 0.5)))
        highest = max(1, int(0.75 * self.count) - 1, min(int(self.count) - 2, 7))
        if basis.scales or len(self.ticks) < 2:
            return min(highest, 191 if basis.shifts else 63)
        # A polynomial swings freely between samples once several of its zeros fit between two.
        angles = np.arccos(1 - 2 * (self.ticks - self.ticks[0]) / np.ptp(self.ticks))
        return min(highest, int(8.01 / np.diff(angles).max()), 255)
