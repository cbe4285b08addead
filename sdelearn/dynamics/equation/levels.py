"""Writing a law about other levels of its fields: u − a in place of u − b."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy.polynomial import Polynomial

from sdelearn.dynamics.equation.model import EquationDynamics
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.printing import DIGITS
from sdelearn.symbolic.terms import Factor, Law, Summand, Term, all_factors

_ROUNDING = 1e-9  # relative size below which leading polynomial coefficients are dropped


def recentred(law: Law, field: int, rise: float) -> tuple[Law, Float[np.ndarray, "new old"]] | None:
    """The law rewritten about a level higher by `rise`, and the linear map to its constants.

    None unless the field's value occurs only in plain products of unnamed summands.
    """
    value = Factor("field", field)
    inside = (term for f in all_factors(law.terms) for term in (*f.argument, *f.exponent))
    given = [*inside, *law.fixed, *(term for s in law.summands if s.name for term in s.terms)]
    whole = any(f.field == field and f.kind in ("mass", "centroid") for f in all_factors(law.terms))
    if whole or any(value in term.factors for term in given):
        return None
    rows: dict[Summand, np.ndarray] = defaultdict(lambda: np.zeros(len(law.summands)))
    for number, summand in enumerate(law.summands):
        rows[summand][number] += 1
        terms, power = summand.terms, 0
        while terms := _slope(terms, value):  # Taylor's series in the level
            power, weight = power + 1, terms[0].weight
            lower = Summand(tuple(replace(term, weight=term.weight / weight) for term in terms))
            rows[lower][number] += weight.real * rise**power / math.factorial(power)
    return replace(law, summands=tuple(rows)), np.reshape(
        [*rows.values()], (len(rows), len(law.summands))
    )


def at_shortest_levels(dynamics: EquationDynamics) -> EquationDynamics:
    """The law for printing, about the nearby level at which its lowest possible term vanishes.

    The other constants keep the errors that they have while that term is free.
    """
    for field, unit in enumerate(dynamics.visible_units.fields):
        if unit.level and (found := _root(dynamics, field)):
            dynamics = _about(dynamics, field, *found)
    return dynamics


def about_levels(text: str, names: Names, levels: Sequence[float]) -> str:
    """`text` with each field's name u replaced by (u − level)."""
    for name, level in zip(names.fields, levels, strict=False):
        if level:
            excess = f"({name} {'-+'[level < 0]} {abs(level):.12g})"
            text = re.sub(rf"\b{name}\b", excess, text)
    return text


def _slope(terms: Sequence[Term], value: Factor) -> tuple[Term, ...]:
    return tuple(
        replace(term.without(value), weight=term.weight * term.factors.count(value))
        for term in terms
        if value in term.factors
    )


def _root(dynamics: EquationDynamics, field: int) -> tuple[float, int] | None:
    """The least shift of the level at which a summand vanishes, and that summand's index."""
    law, reach = dynamics.law, 2 * dynamics.units.fields[field].amplitude
    degree = max((term.factors.count(Factor("field", field)) for term in law.terms), default=0)
    rises = np.linspace(-reach, reach, degree + 1)
    shifted = list(filter(None, (recentred(law, field, rise) for rise in rises)))
    if not degree or not shifted or len(shifted[0][0].summands) > len(law.summands):
        return None
    constants = np.array([mixing @ dynamics.values.tolist() for _, mixing in shifted])
    lengths = {n: len(s.terms[0].factors) for n, s in enumerate(shifted[0][0].summands) if s.terms}
    for number in sorted(lengths, key=lengths.__getitem__):
        series = Polynomial.fit(rises, constants[:, number], degree)
        roots = np.array(series.trim(_ROUNDING * abs(constants[:, number]).max()).roots(), complex)
        if real := [root.real for root in roots if not root.imag and abs(root) < reach]:
            return float(min(real)), number
    return None


def _about(dynamics: EquationDynamics, field: int, rise: float, gone: int) -> EquationDynamics:
    units = list(dynamics.units.fields)
    digits = DIGITS - math.ceil(math.log10(units[field].amplitude))
    level = round(units[field].level + rise, digits)
    shifted = recentred(dynamics.law, field, level - units[field].level)
    assert shifted is not None
    units[field] = replace(units[field], level=level)
    law = replace(shifted[0], summands=shifted[0].summands[:gone] + shifted[0].summands[gone + 1 :])
    mixing = np.delete(shifted[1], gone, 0) * dynamics.scales.tolist()
    other = EquationDynamics(
        dynamics.space,
        replace(dynamics.units, fields=tuple(units)),
        law,
        dynamics.rest,
        dynamics.functions(),
    )
    other.constants.data = other.constants.new_tensor(mixing @ dynamics.constants.tolist())
    if own := dynamics.uncertainty:
        count = mixing.shape[1]
        covariance = mixing @ np.array(own.covariance)[:count, :count] @ mixing.T
        other.uncertainty = replace(own, covariance=tuple(map(tuple, covariance.tolist())))
    return other
