"""The terms of a law, sorted by the derivative that each is linear in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from jaxtyping import Inexact
from torch import Tensor

from sdelearn.dynamics.equation import matrices
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.dynamics.equation.fields import Fields
from sdelearn.symbolic.terms import Factor, Term, derivative_orders


@dataclass(frozen=True)
class Coupling:
    """coefficient × a derivative of the field `source`, in the equation of the field `target`.

    Attributes:
        orders: the derivative's order along each axis.
        cofactors: terms that sum to the coefficient, in inner units.
    """

    target: int
    source: int
    orders: tuple[int, ...]
    cofactors: tuple[Term, ...]

    @property
    def order(self) -> int:
        return sum(self.orders)

    @property
    def is_uniform(self) -> bool:
        return not any(term.factors for term in self.cofactors)

    @property
    def is_steady(self) -> bool:
        return all(_is_steady(factor) for term in self.cofactors for factor in term.factors)

    def uniform(self) -> "Coupling":
        """The part of the coupling whose coefficient is constant."""
        return replace(self, cofactors=tuple(t for t in self.cofactors if not t.factors))

    def steady(self) -> "Coupling":
        """The part of the coupling whose coefficient depends at most on position."""
        steady = (term for term in self.cofactors if all(map(_is_steady, term.factors)))
        return replace(self, cofactors=tuple(steady))

    def values(self, fields: Fields) -> Inexact[Tensor, "#batch #node"]:
        """The coefficient at the nodes, as one row if it is the same for every state."""
        if self.is_uniform:
            values = fields.t.new_ones(1, 1) * sum(term.weight for term in self.cofactors)
        else:
            values = fields.total(self.cofactors).flatten(1)[: 1 if self.is_steady else None]
        return values if fields.units.fields[self.target].is_complex else values.real


def couplings(terms: Sequence[Term], fields: Fields) -> list[Coupling]:
    """The terms grouped by their highest derivative, with the other factors as coefficient."""
    units = fields.units
    cofactors: dict[tuple[int, Factor], list[Term]] = {}
    for term in terms:
        target = units.fields[term.target]
        # Between a real and a complex field, a term is not linear over the complex numbers.
        linear = [
            factor
            for factor in term.factors
            if factor.kind == "field" and units.fields[factor.field].is_complex == target.is_complex
        ]
        if linear and term.weight:
            highest = max(linear, key=lambda f: (len(f.along), f.field == term.target))
            unit = units.duration * units.fields[highest.field].amplitude / target.amplitude
            unit /= math.prod(units.lengths[axis] for axis in highest.along)
            cofactor = replace(term.without(highest), weight=unit * term.weight)
            cofactors.setdefault((term.target, highest), []).append(cofactor)
    axes = fields.space.dimensions
    return [
        Coupling(target, factor.field, tuple(derivative_orders(factor.along, axes)), tuple(parts))
        for (target, factor), parts in cofactors.items()
    ]


def poles(found: Sequence[Coupling], axis: int, fields: Fields) -> tuple[tuple[float, int], ...]:
    """(y₀, m) for each end near which drift / diffusion is m/(x − x₀), as at the centre of a ball.

    Such a drift is as stiff as the diffusion. m is the number of dimensions less one.
    """
    assert isinstance(fields.where, float)
    along = {(c.target, c.source, c.order): c for c in found if c.orders[axis] == c.order}
    for (target, source, order), drift in along.items():
        diffusion = along.get((target, source, 2))
        placed = any(_is_steady(f) for term in drift.cofactors for f in term.factors)
        if order == 1 and diffusion and placed:
            break
    else:
        return ()
    basis = fields.space.bases[axis]
    ratio = (fields.total(drift.cofactors) / fields.total(diffusion.cofactors)).real
    ratio = ratio / fields.per_state(fields.state.frame.scale[:, axis])
    nodes = matrices.rule(basis, ratio.device, fields.where).nodes
    residues = {}
    for place in (basis.domain[end] for end in finite_ends(basis)):
        nearest = (nodes - place).abs().argsort()[:2]
        near, far = (nodes - place)[nearest]
        first, second = ratio.index_select(axis + 2, nearest).unbind(axis + 2)
        # (y − y₀) × ratio, continued in a straight line to the end.
        limit = near * far * (first - second) / (far - near)
        residues[place] = round(float(limit.nan_to_num(0.0, 0.0, 0.0).median()))
    return tuple((place, residue) for place, residue in residues.items() if residue)


def _is_steady(factor: Factor) -> bool:
    """Whether it depends on position alone."""
    inside = [inner for term in (*factor.argument, *factor.exponent) for inner in term.factors]
    return factor.kind == "coordinate" or (bool(factor.argument) and all(map(_is_steady, inside)))
