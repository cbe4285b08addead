"""Places in space, and values of a field there."""

from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor


@dataclass(frozen=True)
class Points:
    """A tensor grid, or scattered points, for each member of a batch or shared by all.

    Attributes:
        coordinates: per axis; the ticks of the grid, or that coordinate of every point.
        weights: per axis, for integrals over a grid. Without them, points count equally.
    """

    coordinates: tuple[Float[Tensor, "*#batch tick"], ...]
    scattered: bool = False
    weights: tuple[Float[Tensor, "*#batch tick"], ...] | None = None

    @property
    def rank(self) -> int:
        """How many trailing dimensions values at these points have."""
        return 1 if self.scattered else len(self.coordinates)

    def spread(self, ticks: Float[Tensor, "*#batch tick"], axis: int) -> Tensor:
        """Shape a quantity of one axis to broadcast against values (*batch, channel, *point)."""
        shape = [1] * (self.rank + 1)
        shape[1 if self.scattered else 1 + axis] = ticks.shape[-1]
        return ticks.reshape(*ticks.shape[:-1], *shape)

    def mesh(self) -> tuple[Tensor, ...]:
        """Each coordinate, shaped to broadcast against values."""
        return tuple(self.spread(ticks, axis) for axis, ticks in enumerate(self.coordinates))

    def weigh(self, values: Tensor) -> Tensor:
        for axis, weights in enumerate(self.weights or ()):
            values = values * self.spread(weights, axis)
        return values

    def integrate(self, values: Tensor) -> Float[Tensor, "*batch"]:
        """∫ values dx, summed over channels."""
        return self.weigh(values).flatten(-self.rank - 1).sum(-1)

    def to(self, device: torch.device) -> "Points":
        weights = self.weights and tuple(part.to(device) for part in self.weights)
        return Points(tuple(part.to(device) for part in self.coordinates), self.scattered, weights)


@dataclass(frozen=True)
class Samples:
    """Snapshots of a field: values (snapshot, channel, *point), with NaN where one is missing."""

    points: Points
    values: Tensor

    def __getitem__(self, snapshots: slice | Tensor) -> "Samples":
        def select(parts: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
            return tuple(part[snapshots] if part.shape[:-1].numel() > 1 else part for part in parts)

        weights = self.points.weights and select(self.points.weights)
        points = Points(select(self.points.coordinates), self.points.scattered, weights)
        return Samples(points, self.values[snapshots])

    def to(self, device: torch.device) -> "Samples":
        return Samples(self.points.to(device), self.values.to(device))
