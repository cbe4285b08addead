"""Ranking sets of terms by the score that a linearised objective predicts for them.

If a set is right, the χ² that the rest of the library can remove has one degree of freedom for each
further term. Any excess is the set's misfit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from sdelearn.discovery import subsets
from sdelearn.discovery.score import dispersion, penalty, price
from sdelearn.discovery.subsets import Subset
from sdelearn.estimation.evidence import RIDGE, Quadratic

_FALSE_ALARM = 1e-3  # the chance that a right set of terms is taken as overdispersed


@dataclass(frozen=True)
class Ranked:
    """
    Attributes:
        chosen: places in the list of optional columns.
        change: the step in all parameters that gives this set its best constants.
    """

    chosen: Subset
    score: float
    change: np.ndarray


class Ranking:
    def __init__(
        self,
        quadratic: Quadratic,
        values: np.ndarray,
        optional: Sequence[int],
        costs: np.ndarray,
        resolution: float,
    ) -> None:
        """`values` are the present parameters, and `costs` the optional columns' complexities.

        `resolution` is the share of the change below which a misfit does not count.
        """
        self.quadratic, self.values, self.optional, self.costs = quadratic, values, optional, costs
        self.required = [n for n in range(len(values)) if n not in optional]
        columns, target = quadratic.regression(values)
        span, sizes, _ = np.linalg.svd(columns[:, self.required], full_matrices=False)
        span = span[:, sizes > 1e-5]  # the numerical range of the required columns
        self.columns, self.target = (
            part - span @ (span.T @ part) for part in (columns[:, list(optional)], target)
        )
        self.freedom = len(target) - span.shape[1]
        self.price = price(quadratic.count, len(costs))
        self.signal = max(quadratic.signal, float(self.target @ self.target))
        self.tau = dispersion(resolution, self.signal)

    def removable(self, chosen: Subset) -> float:
        """The χ² that the rest of the library would remove."""
        columns = self.columns[:, list(chosen)]
        return float(
            np.square(self.target - columns @ np.linalg.lstsq(columns, self.target)[0]).sum()
        )

    def overdispersion(self, chosen: Subset) -> float:
        """The removable χ² over its expected value; 1 if chance can account for it."""
        freedom, removable = self.freedom - len(chosen), self.removable(chosen)
        return (
            removable / freedom
            if freedom > 0 and removable > chdtri(freedom, _FALSE_ALARM)
            else 1.0
        )

    def odds(self, present: Subset, column: int) -> float:
        """The log Bayes factor of a further term, under a normal prior as wide as all of F."""
        span, own = self.columns[:, list(present)], self.columns[:, column]
        rest = own - span @ np.linalg.lstsq(span, own)[0]
        if rest @ rest < RIDGE:  # a sum of the present terms, whose odds would be left to rounding
            return 0.0
        gain = self.removable(present) - self.removable((*present, column))
        width = (rest @ rest) * self.signal / self.tau
        return (gain / self.tau * width / (1 + width) - math.log1p(width)) / 2

    def best(self, allowed: Sequence[int], present: Subset, count: int) -> list[Ranked]:
        """The `count` best sets of `allowed` columns, of at most max(len(present) + 3, 6) terms."""
        misfits = self._search(allowed, max(len(present) + 3, 6))
        misfits[present] = self.removable(present)
        order = sorted(misfits, key=lambda chosen: self._score(chosen, misfits[chosen]))
        return [self.ranked(chosen) for chosen in order[:count]]

    def _search(self, allowed: Sequence[int], longest: int) -> dict[Subset, float]:
        own = np.array(allowed, int).tolist()
        found = subsets.search(
            self.columns[:, own], self.target, self.costs[own], min(len(own), longest)
        )
        return {tuple(own[n] for n in chosen): misfit for chosen, misfit in found.items()}

    def ranked(self, chosen: Subset) -> Ranked:
        used = [*self.required, *(self.optional[n] for n in chosen)]
        dropped = -self.values
        dropped[used] = 0
        score = self._score(chosen, self.removable(chosen))
        return Ranked(chosen, score, self.quadratic.step(used, dropped))

    def largest_term(self, ranked: Ranked) -> float:
        """The root of the χ² that dropping a set's largest term would cost; at least that of F."""
        sizes = abs(self.values + ranked.change) * self.quadratic.lengths
        return max(sizes.max(initial=0), math.sqrt(self.signal))

    def _score(self, chosen: Subset, removable: float) -> float:
        complexity = float(self.costs[list(chosen)].sum())
        return penalty(removable - self.freedom, self.tau) + self.price * complexity
