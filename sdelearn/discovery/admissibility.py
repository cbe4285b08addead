"""Which laws are admissible, however well they fit: well posed, positive, and no grid artefact."""

import math
from collections.abc import Sequence

from sdelearn.dynamics.equation.fields import Fields
from sdelearn.symbolic.terms import Factor, Term

INADMISSIBLE = "ill posed, a sink where the field is empty, or an artefact of a grid"
UNSTEADY = "a term that differs from one block of samples to the next"

_WEAKER = 5.0  # times weaker, from which a term is a grid's; central differences give 6 or 12
_TOLERANCE = 0.1  # of a coefficient's or a field's largest size: what noise may put below zero


def is_admissible(terms: Sequence[Term], fields: Fields, second_order: Sequence[int]) -> bool:
    """Whether a law damps fine detail on these states, and drains no field that is empty.

    Each term carries its constant as its weight.
    """
    count = len(fields.units.fields) - len(second_order)
    for field in range(count):
        target = count + second_order.index(field) if field in second_order else field
        own = [term for term in terms if term.target == target]
        if not all(_damps(own, fields, field, axis) for axis in range(fields.space.dimensions)):
            return False
        if target == field and _drains(own, fields, field):
            return False
    return True


def has_restoring_term(terms: Sequence[Term], fields: int, pointwise: bool = False) -> bool:
    """Whether a law of second order in time has as high a derivative of a field as of a rate.

    Otherwise it is the derivative in time of a law of first order; or, with no derivative at all,
    the hidden rates could absorb any change. `pointwise` allows a law with no derivative.
    """
    factors = [factor for term in terms for factor in term.factors if factor.is_local]
    rates, own = (
        [len(f.along) for f in factors if (f.field >= fields) == rate] for rate in (True, False)
    )
    return max(own, default=0) >= max([*rates, 1 - pointwise])


def _damps(terms: Sequence[Term], fields: Fields, field: int, axis: int) -> bool:
    """Whether the highest even derivative has the sign with which fine detail does not grow."""
    for order in (6, 4, 2):
        derivative = Factor("field", field, (axis,) * order)
        cofactors = [term.without(derivative) for term in terms if derivative in term.factors]
        if not cofactors:
            continue
        damping = -((-1) ** (order // 2)) * fields.total(cofactors).real
        if damping.any():
            return bool(damping.min() >= -_TOLERANCE * damping.max())
    return True


def _drains(terms: Sequence[Term], fields: Fields, field: int) -> bool:
    """Whether a constant sink acts on a field that comes down to zero and no further."""
    values = fields.factor(Factor("field", field)) + fields.units.fields[field].level
    if values.is_complex() or not values.min().abs() < _TOLERANCE * values.max():
        return False
    return sum(term.weight.real for term in terms if not term.factors) < 0


def grid_terms(terms: Sequence[Term], fields: Fields, steps: Sequence[float]) -> list[Term]:
    """Terms of third or higher order that a solver on a grid with these steps would add.

    Such a term is weaker than one of two orders less even at the scale of the grid, as those of a
    difference scheme's modified equation are (Warming and Hyett, 1974).
    """

    def size(some: Sequence[Term]) -> float:
        return float(fields.total(some).abs().square().mean().sqrt())

    rates = {}
    for term in terms if steps else ():
        slopes = [factor for factor in term.factors if factor.is_local and factor.along]
        if highest := max(slopes, key=lambda factor: len(factor.along), default=None):
            step = math.prod(steps[axis] * fields.units.lengths[axis] for axis in highest.along)
            rates[term] = len(highest.along), size([term.without(highest)]) / step
    return [
        term
        for term, (order, rate) in rates.items()
        if order > 2
        and any(
            t.target == term.target and n == order - 2 and r > _WEAKER * rate
            for t, (n, r) in rates.items()
        )
    ]
