"""Values of factors and terms at points of space, in the user's units."""

import copy
import math
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache, reduce

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation import matrices
from sdelearn.dynamics.equation.unknowns import LawUnknowns, modes
from sdelearn.encoding.drive import Drive
from sdelearn.encoding.units import Units
from sdelearn.spectral import Frame, Points, Space, State
from sdelearn.spectral.space import along_axes
from sdelearn.symbolic.terms import Factor, Function, Term, all_factors, derivative_orders

_LEAST = 1e-12  # floor of a logarithm's argument, relative to its largest value


class Fields:
    """A batch of states, evaluated at given points or at the nodes of an oversampled quadrature.

    Values have the shape (batch, 1, *point), or broadcast to it, and are complex where a field is.
    """

    def __init__(
        self,
        space: Space,
        units: Units,
        t: Float[Tensor, " batch"],
        state: State,
        where: Points | float,
        drive: Drive | None = None,
        unknowns: LawUnknowns | None = None,
    ) -> None:
        self.drive, self.unknowns = drive or Drive(), unknowns
        self.space, self.units, self.t, self.state, self.where = space, units, t, state, where
        self.dense = space.to_dense(state.coefficients)
        self._rank = where.rank if isinstance(where, Points) else space.dimensions
        self._unbounded = any(basis.scales for basis in space.bases)
        self._derivatives: dict[tuple[int, ...], Tensor] = {}
        self._factors: dict[Factor, Tensor] = {}
        self._modes: dict[tuple[Function, Factor], Tensor] = {}  # shared with what `given` makes

    @cached_property
    def points(self) -> Points:
        if isinstance(self.where, Points):
            return self.where
        frame = self.state.frame
        if not self._unbounded:  # one row serves all states
            frame = Frame(frame.log_scale[:1], frame.shift[:1])
        return self.space.quadrature(frame, self.where)

    @cached_property
    def whole(self) -> Tensor:
        """`dense` plus the background; on an unbounded domain, which cannot hold it, `dense`."""
        levels = [unit.offset / unit.amplitude for unit in self.units.channel_fields]
        if self._unbounded or not any(levels):
            return self.dense
        rules = self.space.rules(self.dense.device, 2.0)
        ones = [rule.projection.sum(1, keepdim=True) for rule in rules]
        return self.dense + along_axes(
            self.dense.new_tensor(levels).view(-1, *[1] * len(ones)), ones
        )

    @cached_property
    def wavenumbers(self) -> Float[Tensor, "batch *wave"]:
        """The wavenumbers κ of `matrices.waves`, or |κ|, in the first axis's inner unit."""
        scale, lengths = self.state.frame.scale, self.units.lengths
        total, *others = (
            scale[:, axis, None] * matrices.waves(basis, scale.device)[0] * lengths[0] / length
            for axis, (basis, length) in enumerate(zip(self.space.bases, lengths, strict=True))
        )
        for axis in others:
            total = total[..., None].hypot(axis.reshape(len(axis), *[1] * (total.ndim - 1), -1))
        return total

    def given(self, unknowns: LawUnknowns | None) -> "Fields":
        """A copy with other values of the learned constants and functions."""
        other = copy.copy(self)
        other.unknowns = unknowns
        other._factors = {f: v for f, v in self._factors.items() if not _learns(f)}
        return other

    def convolved(
        self, field: int, multipliers: Sequence[Tensor], along: tuple[int, ...] = ()
    ) -> list[Tensor]:
        """A field in inner units, convolved with each real kernel given by its multiplier."""
        vectors = [matrices.waves(basis, self.dense.device)[1] for basis in self.space.bases]
        own = self.whole[:, channels_of(self.units, field)]
        spectrum = along_axes(own.to(vectors[0]), [matrix.mH for matrix in vectors])
        dense = [along_axes(spectrum * m[:, None], vectors).real for m in multipliers]
        values = [self.evaluate(part, along) for part in dense]
        return [torch.complex(*v.chunk(2, 1)) if own.shape[1] == 2 else v for v in values]

    @cached_property
    def zero(self) -> Tensor:
        if isinstance(self.where, Points):
            return torch.zeros_like(self.inner(())[:, :1])
        nodes = (len(matrices.at_nodes(b, 0, self.where, self.t.device)) for b in self.space.bases)
        return self.dense.new_zeros(len(self.dense), 1, *nodes)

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
        return along_axes(dense, [matrices.synthesis(*a, self.where, dense.device) for a in axes])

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
        if not self._unbounded:
            return values
        if rest := background_value(term, self.space, self.units):
            return values - rest
        if _reacts(term):
            return values - self._far().product(term.factors)
        return values

    def _far(self) -> "Fields":
        """The `Fields` of the background alone, at a single point."""
        state = State(torch.zeros_like(self.state.coefficients), self.state.frame)
        point = Points((self.t.new_zeros(1),) * self.space.dimensions, self._rank == 1)
        return Fields(self.space, self.units, self.t, state, point, self.drive, self.unknowns)

    def _compute(self, factor: Factor) -> Tensor:
        unit = self.units.fields[factor.field * (factor.kind != "input")]
        lengths = self.units.lengths
        match factor.kind:
            case "input":
                orders = derivative_orders(factor.along, self.space.dimensions)
                values = self.drive.at(factor.field, self.t, self.points, orders)
                return values / math.prod(lengths[axis] for axis in factor.along)
            case "constant":
                assert self.unknowns is not None
                return self.unknowns.constant(factor.name)
            case "function":
                assert self.unknowns is not None
                function, coefficients = self.unknowns.function(factor.name)
                if (key := (function, factor)) not in self._modes or any(
                    map(_learns, all_factors(factor.argument))
                ):
                    self._modes[key] = modes(
                        function, self._sum(factor.argument).real, len(factor.along)
                    )
                return self._modes[key] @ coefficients
            case "power":
                return _power(self._sum(factor.argument), self._sum(factor.exponent))
            case "log":
                argument = self._sum(factor.argument)
                least = _LEAST * argument.detach().abs().max() + 1e-300
                return (argument if argument.is_complex() else argument.clamp(min=least)).log()
            case "laplacian":
                squares = (self.wavenumbers / lengths[0]).square()
                squares = squares * (squares > 1e-20 * squares.max())  # the mean has no inverse
                multiplier = _power(squares, self._sum(factor.exponent).real, exact=False)
                (values,) = self.convolved(factor.field, [multiplier], factor.along)
                return values * (unit.amplitude / math.prod(lengths[a] for a in factor.along))
            case "field":
                values = field_of(self.inner(factor.along), self.units, factor.field)
                values = values * (unit.amplitude / math.prod(lengths[a] for a in factor.along))
                return values + unit.offset if unit.offset and not factor.along else values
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
        return getattr(torch, factor.kind)(self._sum(factor.argument))

    def _sum(self, terms: Iterable[Term]) -> Tensor:
        """The sum of `terms`, like `total`, but in the smallest shape that broadcasts."""
        one = self.t.new_ones(())
        products = (reduce(torch.mul, map(self.factor, t.factors), t.weight * one) for t in terms)
        return sum(products, 0 * one)

    def _moment(self, field: int, axis: int | None) -> Tensor:
        """∫ u dy, or ∫ y u dy along an axis. On an unbounded domain, above the background."""
        rows = [
            matrices.integral(basis, int(a == axis), self.dense.device)
            for a, basis in enumerate(self.space.bases)
        ]
        return field_of(along_axes(self.whole, rows), self.units, field).flatten()


def _power(base: Tensor, exponent: Tensor, exact: bool = True) -> Tensor:
    """`base` ** `exponent`, with 0 for a real base ≤ 0 unless `exact` and the power is whole.

    Noise and truncation let a density dip below zero.
    """
    whole = not exponent.ndim and not exponent.is_complex() and float(exponent.detach()) % 1 == 0
    if base.is_complex() or (exact and whole):
        return base**exponent
    return torch.where(base > 0, base.where(base > 0, 1) ** exponent, 0)


@lru_cache(maxsize=1024)
def _learns(factor: Factor) -> bool:
    return any(inner.name for inner in all_factors([Term((factor,))]))


@lru_cache(maxsize=1024)
def _reacts(term: Term) -> bool:
    """Whether a term has a function or a named constant, but no derivative, position or input.

    Such a term need not vanish on the background.
    """
    factors = list(all_factors([term]))
    varying = ("coordinate", "input", "laplacian")
    if any(f.kind in varying or (f.is_local and f.along) for f in factors):
        return False
    return any(f.argument or f.name for f in factors)


def background_value(term: Term, space: Space, units: Units) -> float:
    """The far-field value of a constant or a product of field values; 0 for other terms."""
    plain = all(f.is_local and not f.along for f in term.factors)
    if not plain or not any(basis.scales for basis in space.bases):
        return 0.0
    return math.prod(units.fields[factor.field].offset for factor in term.factors)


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
