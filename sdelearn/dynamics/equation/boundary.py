"""Conditions at the finite ends of axes, imposed by Galerkin projection."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation import matrices
from sdelearn.dynamics.equation.fields import channels_of
from sdelearn.encoding.units import Units
from sdelearn.spectral import Basis, Space

LOWER, UPPER, BOTH = 0, 1, 2


@dataclass(frozen=True)
class Condition:
    """∂ᵒʳᵈᵉʳu + robin × u = value at one end, in y and inner units; or equal at both ends.

    Attributes:
        value: None keeps whatever the initial state has there.
        holds: False if the data vary there, so that the condition is only a stand-in.
    """

    field: int
    axis: int
    end: int
    order: int
    value: float | None = 0.0
    robin: float = 0.0
    holds: bool = True

    def row(self, basis: Basis, device: torch.device) -> Float[Tensor, " mode"]:
        """The left side, as a functional of coefficients."""
        ends = basis.domain if self.end == BOTH else basis.domain[self.end : self.end + 1]
        y = torch.tensor(ends, dtype=torch.float64, device=device)
        values = basis.evaluate(y, self.order) + self.robin * basis.evaluate(y)
        return values[1] - values[0] if self.end == BOTH else values[0]


def finite_ends(basis: Basis) -> list[int]:
    return [
        end for end in (LOWER, UPPER) if math.isfinite(basis.domain[end]) and not basis.periodic
    ]


def conditions_on(conditions: Sequence[Condition], field: int, axis: int) -> tuple[Condition, ...]:
    return tuple(c for c in conditions if (c.field, c.axis) == (field, axis))


def constrain(rate: Tensor, conditions: Sequence[Condition], space: Space, units: Units) -> Tensor:
    """The nearest rate (batch, channel, *mode) that leaves every condition as it is."""
    fields = []
    for field in range(len(units.fields)):
        own = rate[:, channels_of(units, field)]
        for axis, basis in enumerate(space.bases):
            if active := conditions_on(conditions, field, axis):
                own = matrices.along_axis(own, projector(basis, active, rate.device), axis)
        fields.append(own)
    return torch.cat(fields, 1)


def impose(dense: Tensor, conditions: Sequence[Condition], space: Space, units: Units) -> Tensor:
    """The nearest coefficients (batch, channel, *mode) that take the values the conditions give."""
    fields = []
    for field in range(len(units.fields)):
        own = dense[:, channels_of(units, field)]
        for axis, basis in enumerate(space.bases):
            if active := conditions_on(conditions, field, axis):
                rows, lift = _lift(basis, active, dense.device)
                have = matrices.along_axis(own, rows, axis).split(1, axis + 2)
                one = unit_trace(space, axis, dense.device)
                gaps = [
                    torch.zeros_like(trace) if c.value is None else c.value * one - trace
                    for c, trace in zip(active, have, strict=True)
                ]
                own = own + matrices.along_axis(torch.cat(gaps, axis + 2), lift, axis)
        fields.append(own)
    return torch.cat(fields, 1)


def unit_trace(space: Space, axis: int, device: torch.device) -> Tensor:
    """The coefficients of the constant 1 on a face across `axis`, which keeps a length of 1."""
    factors = [matrices.rule(basis, device).projection.sum(1) for basis in space.bases]
    factors[axis] = factors[axis].new_ones(1)
    return reduce(lambda left, right: left[..., None] * right, factors)


@matrices.constant
def projector(
    basis: Basis, conditions: tuple[Condition, ...], device: torch.device
) -> Float[Tensor, "mode mode"]:
    """The L² projection on the functions that meet the conditions with the value 0."""
    identity = torch.eye(basis.size, dtype=torch.float64, device=device)
    if not conditions:
        return identity
    rows, lift = _lift(basis, conditions, device)
    return identity - lift @ rows


@matrices.constant
def _lift(
    basis: Basis, conditions: tuple[Condition, ...], device: torch.device
) -> tuple[Float[Tensor, "condition mode"], Float[Tensor, "mode condition"]]:
    """The conditions, and the smallest function in L² that meets each alone with the value 1."""
    rows = torch.stack([condition.row(basis, device) for condition in conditions])
    whiten = torch.linalg.inv(torch.linalg.cholesky(matrices.gram(basis, device))).T
    return rows, whiten @ torch.linalg.pinv(rows @ whiten)
