"""Values of factors and terms at points of space, in the user's units."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation import matrices
from sdelearn.encoding.units import Units
from sdelearn.spectral import Points, Space, State
from sdelearn.spectral.space import along_axes
from sdelearn.symbolic.terms import Factor, Term, derivative_orders


class Fields:
    """A batch of states, seen at given points or at the nodes of an oversampled quadrature.

    Values have the shape (batch, 1, *point), or broadcast to it, and are complex where a field is.
    """

    def __init__(
        self,
        space: Space,
        units: Units,
        t: Float[Tensor, " batch"],
        state: State,
        where: Points | float,
    ) -> None:
        self.space, self.units, self.t, self.state, self.where = space, units, t, state, where
        self.dense = space.to_dense(state.coefficients)
        self._rank = where.rank if isinstance(where, Points) else space.dimensions
        self._derivatives: dict[tuple[int, ...], Tensor] = {}
        self._factors: dict[Factor, Tensor] = {}

    @cached_property
    def points(self) -> Points:
        if isinstance(self.where, Points):
            return self.where
        return self.space.quadrature(self.state.frame, self.where)

    @cached_property
    def zero(self) -> Tensor:
        return torch.zeros_like(self.inner(())[:, :1])

    def per_state(self, values: Float[Tensor, " batch"]) -> Tensor:
        return values.reshape(-1, *[1] * (self._rank + 1))

    def evaluate(self, dense: Tensor, along: tuple[int, ...] = ()) -> Tensor:
        """Any expansion in the frame of the states, or a derivative of it, in inner units."""
        orders = derivative_orders(along, self.space.dimensions)
        if isinstance(self.where, Points):
            state = State(self.space.from_dense(dense), self.state.frame)
            return self.space.decode(state, self.where, orders)
        if along:
            growth = self.state.frame.log_scale @ dense.new_tensor(orders)
            dense = dense * growth.exp().reshape(-1, *[1] * (dense.ndim - 1))
        axes = zip(self.space.bases, orders, strict=True)
        return along_axes(dense, [matrices.at_nodes(*a, self.where, dense.device) for a in axes])

    def inner(self, along: tuple[int, ...]) -> Tensor:
        """A derivative of all channels, in inner units."""
        if along not in self._derivatives:
            self._derivatives[along] = self.evaluate(self.dense, along)
        return self._derivatives[along]

    def factor(self, factor: Factor) -> Tensor:
        if factor not in self._factors:
            self._factors[factor] = self._compute(factor)
        return self._factors[factor]

    def product(self, factors: Sequence[Factor]) -> Tensor:
        return reduce(torch.mul, map(self.factor, factors)) if factors else self.zero + 1

    def total(self, terms: Iterable[Term]) -> Tensor:
        return sum((term.weight * self.product(term.factors) for term in terms), self.zero)

    def excess(self, term: Term) -> Tensor:
        """The product of a term, less its value on the background, which must stay at rest."""
        values = self.product(term.factors)
        rest = background_value(term, self.space, self.units)
        return values - rest if rest else values

    def _compute(self, factor: Factor) -> Tensor:
        unit, lengths = self.units.fields[factor.field], self.units.lengths
        match factor.kind:
            case "field":
                values = field_of(self.inner(factor.along), self.units, factor.field)
                values = values * (unit.amplitude / math.prod(lengths[a] for a in factor.along))
                return values + unit.background if unit.background and not factor.along else values
            case "conj":
                return self.factor(Factor("field", factor.field, factor.along)).conj()
            case "coordinate":
                return self.points.mesh()[factor.along[0]] * lengths[factor.along[0]]
            case "time":
                return self.per_state(self.units.start + self.units.duration * self.t)
            case "mass":
                mass = self._moment(factor.field, None) * self.state.frame.volume
                return self.per_state(mass * (unit.amplitude * math.prod(lengths)))
            case "centroid":
                axis, frame = factor.along[0], self.state.frame
                mass = self._moment(factor.field, None)
                centre = self._moment(factor.field, axis) / torch.where(mass == 0, 1, mass)
                centre = frame.shift[:, axis] + centre / frame.scale[:, axis]
                return self.per_state(centre * lengths[axis])
        return getattr(torch, factor.kind)(self.total(factor.argument))

    def _moment(self, field: int, axis: int | None) -> Tensor:
        """∫ u dy, or ∫ y u dy along an axis, above the background."""
        rows = [
            matrices.integral(basis, int(a == axis), self.dense.device)
            for a, basis in enumerate(self.space.bases)
        ]
        return field_of(along_axes(self.dense, rows), self.units, field).flatten()


def background_value(term: Term, space: Space, units: Units) -> float:
    """What a constant or a product of field values is far away, on the background alone."""
    plain = all(f.is_local and not f.along for f in term.factors)
    if not plain or not any(basis.scales for basis in space.bases):
        return 0.0
    return math.prod(units.fields[factor.field].background for factor in term.factors)


def channels_of(units: Units, field: int) -> slice:
    first = sum(1 + unit.is_complex for unit in units.fields[:field])
    return slice(first, first + 1 + units.fields[field].is_complex)


def field_of(channels: Tensor, units: Units, field: int) -> Tensor:
    """One field of (batch, channel, …), as (batch, 1, …)."""
    own = channels[:, channels_of(units, field)] if len(units.fields) > 1 else channels
    return torch.complex(*own.chunk(2, 1)) if units.fields[field].is_complex else own


def as_channels(values: Tensor, is_complex: bool) -> Tensor:
    """The inverse of `field_of`. A real field takes the real part of its rate."""
    if not is_complex:
        return values.real
    imaginary = values.imag if values.is_complex() else torch.zeros_like(values)
    return torch.cat([values.real, imaginary], 1)
