"""Choosing the terms of one equation on the raw samples' weak form."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from itertools import combinations_with_replacement as multisets

import numpy as np

from sdelearn.discovery.ranking import Ranked, Ranking
from sdelearn.discovery.score import COARSE, RIVAL, dispersion, penalty
from sdelearn.discovery.subsets import Subset
from sdelearn.estimation.evidence import Quadratic
from sdelearn.estimation.raw_form import Flux, RawForm, roughness

_ROUNDS = 4  # the most rounds of reweighting, and of choosing terms under new weights
_GRID_OWN = 5.0  # the cell Reynolds number from which higher derivatives are put down to the grid


@dataclass(frozen=True)
class RawEquation:
    """
    Attributes:
        left: the derivative in time that the `terms`, times their constants, add up to.
        covariance: the covariance of those constants.
        unexplained: the share of the change that it leaves, beyond noise.
        hidden: the share that noise could hide.
        settled: whether no other terms come close.
        unseen: a diffusivity that would go unnoticed among its terms.
    """

    left: Flux
    terms: dict[Flux, float]
    covariance: np.ndarray
    unexplained: float
    hidden: float
    settled: bool
    unseen: float


def flux_library(fields: int, axes: int) -> Iterator[Flux]:
    yield Flux((), (0,) * (1 + axes))
    for degree in 1, 2, 3:
        for order in range(5 if axes == degree == 1 else 1 if degree == 3 and fields > 1 else 3):
            for along in multisets(range(axes), order):
                orders = (0, *map(along.count, range(axes)))
                yield from (Flux(own, orders) for own in multisets(range(fields), degree))


class RawRegression:
    """The regression of a time derivative on the fluxes, with rows weighted anew for each law."""

    def __init__(self, forms: Sequence[RawForm], left: Flux, fluxes: Sequence[Flux]) -> None:
        self.forms, self.left, self.fluxes = forms, left, fluxes
        self.rows = [form.rows([left, *fluxes]) for form in forms]
        self.costs = np.array([0.8 + 0.1 * len(f.fields) + 0.05 * sum(f.orders) for f in fluxes])

    def equation(self) -> RawEquation:
        """The best equation, with the few best sets of terms each compared under its own weights.

        A law that carries less noise fits better than it deserves under another's weights.
        """
        fits: dict[Subset, Ranking] = {(): self._ranking({})}
        # Unweighted rows favour the smoothest tests, in which noise biases no column.
        plain = np.vstack(self.rows)
        ranking = self._of(
            plain * math.sqrt(fits[()].quadratic.signal) / (np.linalg.norm(plain[:, 0]) + 1e-300)
        )
        for _ in range(_ROUNDS):
            offers = ranking.best(range(len(self.fluxes)), (), 3)
            close = [one for one in offers if one.score < offers[0].score + 2 * RIVAL]
            if not (new := [one for one in close if one.chosen not in fits]):
                break
            fits |= {one.chosen: self._reweighed(one) for one in new}
            ranking = fits[min(fits, key=lambda chosen: self._score(fits[chosen], chosen))]
        scores = {chosen: self._score(ranking, chosen) for chosen, ranking in fits.items()}
        # A term may fit merely by adding to the noise. Under the law's own weights it is then not
        # significant.
        while part := _without_idle(fits[chosen := min(scores, key=scores.__getitem__)], chosen):
            fits[part.chosen] = self._reweighed(part)
            scores[part.chosen] = scores.pop(chosen)
        best, quadratic = fits[chosen].ranked(chosen), fits[chosen].quadratic

        chi, freedom = quadratic(best.change), quadratic.count - len(chosen)
        # Chance may add four standard deviations to χ².
        chance, signal = 4 * math.sqrt(2 * freedom), quadratic.signal + 1e-300
        unexplained, hidden = (
            math.sqrt(max(n, 0) / signal) for n in (chi - freedom - chance, chance)
        )
        covariance = quadratic.covariance(chosen) * max(1, chi / freedom)
        covariance += np.diag(unexplained * best.change[list(chosen)]) ** 2
        terms = self._shown(self._terms(best))
        kept = [self.fluxes[n] in terms for n in chosen]
        laws = {other: {self.fluxes[n] for n in other} for other in scores}
        rivals = (score for other, score in scores.items() if not terms.keys() <= laws[other])
        settled = all(score > scores[chosen] + RIVAL for score in rivals)
        diffusion = self.fluxes.index(Flux(self.left.fields, (0, 2, *self.left.orders[2:])))
        beside = quadratic.covariance([*(n for n in chosen if n != diffusion), diffusion])
        unseen = 2 * beside[-1, -1] ** 0.5
        return RawEquation(
            self.left, terms, covariance[kept][:, kept], unexplained, hidden, settled, unseen
        )

    def _terms(self, ranked: Ranked) -> dict[Flux, float]:
        return {self.fluxes[n]: float(ranked.change[n]) for n in ranked.chosen}

    def _ranking(self, terms: dict[Flux, float]) -> Ranking:
        pairs = zip(self.forms, self.rows, strict=True)
        return self._of(np.vstack([f.whitened(own, terms | {self.left: -1.0}) for f, own in pairs]))

    def _of(self, white: np.ndarray) -> Ranking:
        gram, count = white.T @ white, len(self.fluxes)
        quadratic = Quadratic(gram[0, 0], -gram[1:, 0], gram[1:, 1:], gram[0, 0], len(white))
        # Quadrature across a front is no finer than a coarse simulation.
        return Ranking(quadratic, np.zeros(count), range(count), self.costs, COARSE)

    def _reweighed(self, ranked: Ranked) -> Ranking:
        """The ranking under the weights that a set's own best constants give, by iteration."""
        for _ in range(_ROUNDS):
            ranking = self._ranking(self._terms(ranked))
            before, ranked = ranked, ranking.ranked(ranked.chosen)
            least = ranking.quadratic(ranked.change)
            if ranking.quadratic(before.change) - least < 0.01 * least + ranking.tau:
                break
        return ranking

    def _score(self, ranking: Ranking, chosen: Subset) -> float:
        """The score of a set from its whole χ², since each law has weights of its own."""
        quadratic = ranking.quadratic
        misfit = quadratic(ranking.ranked(chosen).change) - 1.5 * quadratic.count
        return penalty(misfit, dispersion(COARSE / 2, quadratic.signal)) + ranking.price * float(
            self.costs[list(chosen)].sum()
        )

    def _shown(self, terms: dict[Flux, float]) -> dict[Flux, float]:
        """The terms without higher derivatives, if those act on far less than a cell of the grid.

        Next to a steepening flux, such terms are the grid's own error.
        """
        form = self.forms[0]
        if (
            self.left.orders[0] > 1
            or cell_reynolds(form, self.left, terms, form.steps, 0) < _GRID_OWN
        ):
            return terms
        return {flux: value for flux, value in terms.items() if sum(flux.orders) < 2}


def _without_idle(ranking: Ranking, chosen: Subset) -> Ranked | None:
    parts = map(ranking.ranked, combinations(chosen, len(chosen) - 1) if chosen else ())
    best = min(parts, key=lambda part: part.score, default=None)
    return best if best and best.score < ranking.ranked(chosen).score else None


def cell_reynolds(
    form: RawForm, left: Flux, terms: dict[Flux, float], cells: Sequence[float], least: float
) -> float:
    """The spread of the field's own speed, times a cell, over the diffusivity at that scale.

    The diffusivity is that of the strongest higher derivative, and at least `least`.
    """
    slopes, found = form.slopes(terms, left.fields[0]), []
    for axis, cell in enumerate(cells, 1):
        speed, second, third, fourth = (
            slopes[tuple(order * (n == axis) for n in range(len(left.orders)))]
            for order in (1, 2, 3, 4)
        )
        spread = 2 * math.sqrt(max(speed.var() - roughness(speed) ** 2, 0))
        resisting = second.mean(), abs(third.mean()) / cell, -fourth.mean() / cell**2
        found.append(spread * cell / max(*resisting, least, 1e-300))
    return max(found)
