"""The products or sums that the data fix, of constants that they do not fix one by one."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from sdelearn.dynamics.equation.estimates import correlation_of
from sdelearn.inference.derived import Derived, derived

_BETTER = 10  # factor by which a combination's error is below that of the loosest direction
_ROUND = 0.07  # relative distance within which a power or a weight is rounded to a half
_TIED = 0.2  # correlation above which two constants are grouped


def combinations(
    names: Sequence[str],
    values: np.ndarray,
    covariance: np.ndarray,
    is_straight: Callable[[np.ndarray], bool],
) -> list[Derived]:
    """Products or sums of constants that span the directions in which the covariance is small.

    Each is named by its formula.

    Args:
        is_straight: whether the valley along a change of the values is a straight line, so that
            sums are fixed. If it is straight in their logarithms, products are.
    """
    count, groups = connected_components(abs(correlation_of(covariance)) > _TIED)
    found = []
    for own in (np.flatnonzero((groups == group) & (values != 0)) for group in range(count)):
        if len(own) < 2:
            continue
        relative = covariance[np.ix_(own, own)] / np.outer(values[own], values[own])
        variances, directions = np.linalg.eigh(relative)
        fixed = directions[:, variances < min(variances[-1] / _BETTER**2, 1)].T
        valley = np.zeros(len(values))
        valley[own] = directions[:, -1] * values[own]
        for_sums = len(fixed) and is_straight(valley)
        for row in _echelon(fixed):
            if np.count_nonzero(row) > 1:
                weights = row / values[own] * values[own][row.nonzero()][0]
                members = [names[n] for n in own.tolist()]
                text = _sum(members, weights) if for_sums else _product(members, row)
                found.append(derived(text, text))
    return found


def _echelon(rows: np.ndarray) -> np.ndarray:
    """The reduced row echelon form, so that each row has few constants and begins with 1."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        rest = abs(rows[done:])
        if len(rest) and rest[:, column].max() > rest.max() / 1000:
            pivot = done + int(rest[:, column].argmax())
            rows[[done, pivot]] = rows[[pivot, done]]
            lead = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], lead)
            rows[done], done = lead, done + 1
    return np.where(abs(rows) > 1e-3, rows, 0)


def _rounded(number: float) -> float:
    simple = round(2 * number) / 2
    return simple if abs(number - simple) < _ROUND * abs(simple) else float(f"{number:.3g}")


def _product(names: Sequence[str], powers: np.ndarray) -> str:
    powers, text = powers / abs(powers).max(), ""
    for name, power in zip(names, powers, strict=True):
        if abs(power) > _ROUND / 2:
            size = abs(_rounded(power / abs(powers[abs(powers) > _ROUND / 2]).min()))
            text += f"{'*/'[int(power < 0)]}{name}" + f"^{size:g}" * (size != 1)
    return text[1:] if text[0] == "*" else f"1{text}"


def _sum(names: Sequence[str], weights: np.ndarray) -> str:
    terms = (
        f"{'+-'[weight < 0]} " + f"{abs(weight):g}*" * (abs(weight) != 1) + name
        for name, weight in zip(names, map(_rounded, weights.tolist()), strict=True)
        if weight
    )
    return " ".join(terms).removeprefix("+ ")
