"""Ranking sets of terms on the linearised likelihood, by an extended BIC (Chen and Chen, 2008).

What a set leaves for the rest of the library to remove is χ² with one degree of freedom a term, if
the set is right. More than that shows an error of the law or of the simulation. Such errors are not
independent from sample to sample, so they get a variance of their own and count by a logarithm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from sdelearn.discovery import subsets
from sdelearn.discovery.subsets import Subset
from sdelearn.estimation.evidence import RIDGE, Quadratic

RESOLUTION = 4e-4  # a smaller share of F is not worth a term
_DISCREPANCY = 32  # independent numbers that an error of the law is taken to hold
_FALSE_ALARM = 1e-3


@dataclass(frozen=True)
class Ranked:
    """
    Attributes:
        chosen: places in the list of optional columns.
        change: of all parameters, that gives this set its best constants.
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
        """`values` are the present parameters, and `costs` the optional columns' complexities."""
        self.quadratic, self.values, self.optional, self.costs = quadratic, values, optional, costs
        self.required = [n for n in range(len(values)) if n not in optional]
        columns, target = quadratic.regression(values)
        span, sizes, _ = np.linalg.svd(columns[:, self.required], full_matrices=False)
        span = span[:, sizes > 1e-5]
        self.columns, self.target = (
            part - span @ (span.T @ part) for part in (columns[:, list(optional)], target)
        )
        self.freedom = len(target) - span.shape[1]
        self.price = math.log(quadratic.count) + 2 * math.log(len(costs) + 1)
        self.signal = max(quadratic.signal, float(self.target @ self.target))
        self.floor = max(1.0, resolution**2 * self.signal / self.price)

    def removable(self, chosen: Subset) -> float:
        """The χ² that the rest of the library would remove."""
        columns = self.columns[:, list(chosen)]
        return float(
            np.square(self.target - columns @ np.linalg.lstsq(columns, self.target)[0]).sum()
        )

    def overdispersion(self, chosen: Subset) -> float:
        """That χ² over its expected value; 1 unless chance cannot account for it."""
        freedom, removable = self.freedom - len(chosen), self.removable(chosen)
        return (
            removable / freedom
            if freedom > 0 and removable > chdtri(freedom, _FALSE_ALARM)
            else 1.0
        )

    def odds(self, present: Subset, column: int) -> float:
        """The log Bayes factor of a further term, which is as likely as not to be as large as F."""
        span, own = self.columns[:, list(present)], self.columns[:, column]
        rest = own - span @ np.linalg.lstsq(span, own)[0]
        if rest @ rest < RIDGE:  # a sum of the present terms, whose odds would be left to rounding
            return 0.0
        gain = self.removable(present) - self.removable((*present, column))
        width = (rest @ rest) * self.signal / self.floor
        return (gain / self.floor * width / (1 + width) - math.log1p(width)) / 2

    def best(self, allowed: Sequence[int], present: Subset, count: int) -> list[Ranked]:
        """The best few sets of `allowed` columns, of up to three more terms than the present."""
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
        """The root of the χ² that its largest term, or all of F, would cost if it were left out."""
        sizes = abs(self.values + ranked.change) * self.quadratic.lengths
        return max(sizes.max(initial=0), math.sqrt(self.signal))

    def _score(self, chosen: Subset, removable: float) -> float:
        noise = min(removable, self.freedom)
        excess = _DISCREPANCY * math.log1p((removable - noise) / self.floor / _DISCREPANCY)
        return noise / self.floor + excess + self.price * float(self.costs[list(chosen)].sum())
