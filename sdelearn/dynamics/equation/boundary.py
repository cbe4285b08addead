"""Conditions at the finite ends of axes, imposed by Galerkin projection."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import reduce
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation import matrices
from sdelearn.dynamics.equation.fields import channels_of
from sdelearn.encoding.units import Units
from sdelearn.spectral import Basis, Space

LOWER, UPPER, BOTH = 0, 1, 2


@dataclass(frozen=True)
class BoundaryCondition:
    """∂ᵒʳᵈᵉʳu + robin × u = value at one end, in y and inner units; or equal at both ends.

    Attributes:
        value: None keeps whatever the initial state has there.
        is_time_independent: False for a driven end, whose value is a series in time.
        inset: how far inside the end it is imposed, in y.
        input, gain: the right side is `value` + gain × this input, if there is one.
    """

    field: int
    axis: int
    end: int
    order: int
    value: float | None = 0.0
    robin: float = 0.0
    is_time_independent: bool = True
    inset: float = 0.0
    input: int | None = None
    gain: float = 0.0

    def to_config(self) -> dict[str, Any]:
        config = asdict(self)
        config["holds"] = config.pop("is_time_independent")
        return config

    @staticmethod
    def from_config(config: dict[str, Any]) -> "BoundaryCondition":
        fields = {**config}
        fields["is_time_independent"] = fields.pop("holds", True)
        return BoundaryCondition(**fields)

    def row(self, basis: Basis, device: torch.device) -> Float[Tensor, " mode"]:
        """The condition's left side, as a linear functional of the coefficients."""
        ends = basis.domain if self.end == BOTH else basis.domain[self.end : self.end + 1]
        y = torch.tensor(ends, dtype=torch.float64, device=device)
        y = y + self.inset * (1 if self.end == LOWER else -1)
        values = basis.evaluate(y, self.order) + self.robin * basis.evaluate(y)
        return values[1] - values[0] if self.end == BOTH else values[0]


def finite_ends(basis: Basis) -> list[int]:
    return [
        end for end in (LOWER, UPPER) if math.isfinite(basis.domain[end]) and not basis.periodic
    ]


def conditions_on(
    conditions: Sequence[BoundaryCondition], field: int, axis: int
) -> tuple[BoundaryCondition, ...]:
    return tuple(c for c in conditions if (c.field, c.axis) == (field, axis))


def constrain(
    rate: Tensor, conditions: Sequence[BoundaryCondition], space: Space, units: Units
) -> Tensor:
    """Project a rate (batch, channel, *mode) in L² so that it preserves every condition."""

    def kept(own: Tensor, axis: int, active: tuple[BoundaryCondition, ...]) -> Tensor:
        return matrices.along_axis(own, projector(space.bases[axis], active, own.device), axis)

    return _by_axis(rate, conditions, units, kept)


def impose(
    dense: Tensor,
    conditions: Sequence[BoundaryCondition],
    space: Space,
    units: Units,
    driven: Mapping[BoundaryCondition, Tensor],
) -> Tensor:
    """The coefficients (batch, channel, *mode) nearest in L² that satisfy the conditions."""

    def gap(condition: BoundaryCondition, trace: Tensor) -> Tensor:
        if (
            condition.value is None
            or not condition.is_time_independent
            or condition.input is not None
        ):
            return driven.get(condition, trace) - trace
        return condition.value * unit_trace(space, condition.axis, dense.device) - trace

    return shifted(dense, conditions, space, units, gap)


def driven_part(
    dense: Tensor, conditions: Sequence[BoundaryCondition], space: Space, units: Units
) -> Tensor:
    """The lift of least L² norm with the same values as `dense` at the driven ends."""
    return dense - shifted(
        dense, conditions, space, units, lambda c, trace: trace * (c.is_time_independent - 1)
    )


def shifted(
    dense: Tensor,
    conditions: Sequence[BoundaryCondition],
    space: Space,
    units: Units,
    gap: Callable[[BoundaryCondition, Tensor], Tensor],
) -> Tensor:
    """The nearest coefficients with each condition's left side raised by `gap(condition, side)`."""

    def moved(own: Tensor, axis: int, active: tuple[BoundaryCondition, ...]) -> Tensor:
        rows, lift = _lift(space.bases[axis], active, own.device)
        traces = matrices.along_axis(own, rows, axis).split(1, axis + 2)
        gaps = torch.cat(list(map(gap, active, traces)), axis + 2)
        return own + matrices.along_axis(gaps, lift, axis)

    return _by_axis(dense, conditions, units, moved)


def _by_axis(
    dense: Tensor,
    conditions: Sequence[BoundaryCondition],
    units: Units,
    change: Callable[[Tensor, int, tuple[BoundaryCondition, ...]], Tensor],
) -> Tensor:
    """Change each field along each axis on which it has conditions."""
    fields = []
    for field in range(len(units.fields)):
        own = dense[:, channels_of(units, field)]
        for axis in range(dense.ndim - 2):
            if active := conditions_on(conditions, field, axis):
                own = change(own, axis, active)
        fields.append(own)
    return torch.cat(fields, 1)


def unit_trace(space: Space, axis: int, device: torch.device) -> Tensor:
    """The coefficients of the constant 1 on a face normal to `axis`, with size 1 along `axis`."""
    factors = [matrices.rule(basis, device).projection.sum(1) for basis in space.bases]
    factors[axis] = factors[axis].new_ones(1)
    return reduce(lambda left, right: left[..., None] * right, factors)


@matrices.constant
def projector(
    basis: Basis, conditions: tuple[BoundaryCondition, ...], device: torch.device
) -> Float[Tensor, "mode mode"]:
    """The L² projection onto the functions that satisfy the homogeneous conditions."""
    identity = torch.eye(basis.size, dtype=torch.float64, device=device)
    if not conditions:
        return identity
    rows, lift = _lift(basis, conditions, device)
    return identity - lift @ rows


@matrices.constant
def _lift(
    basis: Basis, conditions: tuple[BoundaryCondition, ...], device: torch.device
) -> tuple[Float[Tensor, "condition mode"], Float[Tensor, "mode condition"]]:
    """The conditions, and the smallest function in L² that meets each alone with the value 1."""
    rows = torch.stack([condition.row(basis, device) for condition in conditions])
    whiten = torch.linalg.inv(torch.linalg.cholesky(matrices.gram(basis, device))).T
    return rows, whiten @ torch.linalg.pinv(rows @ whiten)
