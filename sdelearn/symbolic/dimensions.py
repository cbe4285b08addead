"""Dimensional analysis: the terms of a sum are alike, and the argument of exp is a pure number."""

from collections.abc import Callable, Sequence

import numpy as np

from sdelearn.symbolic.terms import Factor, Law, Term, all_factors

Measure = Callable[[Factor], np.ndarray]
"""Of a factor that holds no formula: the powers of its unit, or the logarithm of its size."""


def dimensions(law: Law, measure: Measure, rates: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """The measure of each named constant and function; NaN if the law does not settle it."""
    names, matrix, sides = _equations(law, measure, rates, np.nan)
    solution = np.linalg.lstsq(matrix, np.nan_to_num(sides))[0]
    broken = ~(np.abs(matrix @ solution - sides) < 1e-9).all(1)
    free = np.abs((np.linalg.pinv(matrix) @ matrix).diagonal() - 1) > 1e-9
    solution[free | matrix[broken].any(0)] = np.nan
    return dict(zip(names, solution, strict=True))


def natural_sizes(law: Law, measure: Measure, rates: Sequence[np.ndarray]) -> dict[str, float]:
    """The sizes with which each term would matter, from the logarithms of the data's sizes."""
    names, matrix, sides = _equations(law, measure, rates, 0.0)
    return dict(zip(names, np.exp(np.linalg.lstsq(matrix, sides)[0][:, 0]).tolist(), strict=True))


def _equations(
    law: Law, measure: Measure, rates: Sequence[np.ndarray], doubt: float
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The unknowns' names, and the linear system for their measures.

    `doubt` is added to the measure of a power whose exponent is learned.
    """
    terms = [*law.fixed]
    for summand in law.summands:
        constant = (Factor("constant", name=summand.name),)
        terms += [Term(constant + t.factors, 1, t.target) for t in summand.terms if summand.name]
    names = list(dict.fromkeys(factor.name for factor in all_factors(terms) if factor.name))
    rows: list[np.ndarray] = [np.zeros(len(names) + len(rates[0]))]

    def known(values: np.ndarray) -> np.ndarray:
        return np.r_[np.zeros(len(names)), values]

    def of_term(term: Term) -> np.ndarray:
        return sum(map(of_factor, term.factors), rows[0])

    def of_sum(parts: Sequence[Term]) -> np.ndarray:
        first, *others = map(of_term, parts or [Term(())])
        rows.extend(other - first for other in others)
        return first

    def of_factor(factor: Factor) -> np.ndarray:
        rows.extend(map(of_term, factor.exponent))
        learned = any(term.factors for term in factor.exponent)
        unsure = known(np.full(len(rates[0]), doubt if learned else 0))
        if factor.name:
            own = np.eye(len(rows[0]))[names.index(factor.name)]
            return own - len(factor.along) * of_sum(factor.argument)
        if not factor.argument:
            return known(measure(factor)) + unsure
        inner = of_sum(factor.argument)
        if factor.kind == "power" and not learned:
            return inner * sum(term.weight.real for term in factor.exponent)
        if factor.kind in ("power", "abs"):
            return inner + unsure
        if factor.kind != "sign":
            rows.append(inner)
        return rows[0]

    rows += [of_term(term) - known(rates[term.target]) for term in terms]
    matrix, sides = np.split(np.array(rows), [len(names)], 1)
    return names, matrix[matrix.any(1)], -sides[matrix.any(1)]
