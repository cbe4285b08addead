"""Families of exact solutions of known equations, used to make data and to score fits."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.spectral import Points
from sdelearn.spectral.frames import Field


class Derivatives(Protocol):
    def __call__(self, *orders: int) -> Tensor:
        """The derivative of u of the given order along each axis."""


class Problem(ABC):
    """A known equation with a family of exact solutions.

    Bounded axes are [−1, 1], half lines x ≥ 0.

    Attributes:
        extent: where nearly all of the field lies, for sensors and pictures.
    """

    axes: tuple[str, ...] = ("x",)
    extent: tuple[float, float] = (-1.0, 1.0)

    @abstractmethod
    def sample(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        """The parameters ξ₁, ξ₂, … of `count` solutions."""

    @abstractmethod
    def solution(self, xi: Sequence[Tensor], t: Tensor, x: Sequence[Tensor]) -> Tensor:
        """u(x, t; ξ), for arguments that broadcast."""

    @abstractmethod
    def law(self, u: Derivatives, t: Tensor, points: Points) -> Tensor:
        """The true F[u; x, t]."""

    def field(self, xi: Float[Tensor, "*batch parameter"], t: Float[Tensor, "*batch"]) -> Field:
        """A batch of snapshots as functions of x."""

        def values(points: Points) -> Tensor:
            parameters = [_against(part, points) for part in xi.unbind(-1)]
            return self.solution(parameters, _against(t, points), points.mesh())

        return values

    def true_rate(self, xi: Tensor, t: Tensor, points: Points) -> Tensor:
        """F of the exact solution, at quadrature points."""

        def derivatives(*orders: int) -> Tensor:
            field = self.field(xi, t)
            for axis, order in enumerate(orders):
                for _ in range(order):
                    field = _differentiated(field, axis)
            return field(points)

        return self.law(derivatives, _against(t, points), points).detach()


def _against(batched: Tensor, points: Points) -> Tensor:
    return batched.reshape(*batched.shape, *[1] * (points.rank + 1))


def _differentiated(field: Field, axis: int) -> Field:
    def slope(points: Points) -> Tensor:
        ticks = points.coordinates
        direction = tuple(torch.full_like(x, a == axis) for a, x in enumerate(ticks))
        return torch.autograd.functional.jvp(
            lambda *x: field(Points(x, points.scattered)), ticks, direction, create_graph=True
        )[1]

    return slope
