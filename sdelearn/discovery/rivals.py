"""Other laws that fit about as well as the one that was found."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from sdelearn.discovery.library import (
    derivative_order,
    diffuses,
    is_plain,
    is_unusual,
    steady_fields,
)
from sdelearn.discovery.ranking import Ranked, Ranking
from sdelearn.discovery.subsets import Subset
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.symbolic.terms import Factor, Summand, Term

_RIVAL = 9.0  # of the score: odds of about 1 in 100
_FAR_RIVAL = 40.0  # the same, where the linearisation is known to be poor
_LIKELY = 1.5  # the log Bayes factor from which a further term makes a rival
_CANCELLING = 5.0  # times the law's own terms: larger ones must cancel by luck to make a rival
_FAR = 20.0  # half-widths of the field, from the origin
_MOST_HIDDEN = 3  # terms of a law of which one wave may be a solution
_ALIKE = 0.1  # of F: that law need come no closer on a shape that was not fitted under it


@dataclass(frozen=True, eq=False)
class Rivals:
    """
    Attributes:
        terms: the optional columns of the ranking, with the `present` ones first.
        is_sensible: whether a set of them makes a law that can be believed.
    """

    dynamics: EquationDynamics
    ranking: Ranking
    terms: Sequence[Summand]
    present: Subset
    is_sensible: Callable[[Ranked], bool]

    @cached_property
    def own(self) -> Ranked:
        return self.ranking.ranked(self.present)

    @property
    def further(self) -> range:
        return range(len(self.present), len(self.terms))

    def among(self, ranked: Sequence[Ranked]) -> list[Ranked]:
        """A term can always be too small to see, so a longer rival must earn most of its price."""
        return [
            one
            for one in ranked
            if not (self._is_respelled(one.chosen) or self._cancels(one))
            and one.score < self.own.score + _RIVAL / (3 if {*self.present} < {*one.chosen} else 1)
        ]

    def with_likely_term(self) -> list[Ranked]:
        """Under heavy noise the price of a term is too high, and its odds decide.

        Diffusion is so common that even odds suffice for it.
        """
        axes, odds = self.dynamics.space.dimensions, self.ranking.odds
        least = {n: 0.0 if diffuses(self.terms[n], axes) else _LIKELY for n in self.further}
        kinds = set(map(self._near_levels, self.present if self._steady else ()))
        likely = (
            n
            for n in least
            if odds(self.present, n) > least[n] and self._near_levels(n) not in kinds
        )
        longer = (self.ranking.ranked((*self.present, n)) for n in likely)
        return list(filter(self.is_sensible, longer))

    def with_demanded_term(self, least_gain: float) -> list[Ranked]:
        """With the plain term of the best odds, if those leave no doubt; and with a close second.

        Args:
            least_gain: in χ².
        """
        plain = (n for n in self.further if is_plain(self.terms[n]))
        odds = {n: self.ranking.odds(self.present, n) for n in plain}
        best = sorted(odds, key=odds.__getitem__, reverse=True)[:2]
        close = (n for n in best if odds[n] > max(_RIVAL / 2, odds[best[0]] - _LIKELY))
        longer = (self.ranking.ranked((*self.present, n)) for n in close)
        return [one for one in longer if self.gain(one) > least_gain and self.is_sensible(one)]

    def gain(self, other: Ranked) -> float:
        return self.ranking.removable(self.present) - self.ranking.removable(other.chosen)

    def with_diffusion_instead(self) -> list[Ranked]:
        """In place of a higher derivative that damps. Under noise the two are much alike, yet no
        linearisation about one can show the other."""
        axes = self.dynamics.space.dimensions
        absent = [n for n in self.further if diffuses(self.terms[n], axes)]
        higher = [n for n in self.present if derivative_order(self.terms[n]) == 4]
        if not (absent and higher):
            return []
        swapped = self.ranking.ranked((*(n for n in self.present if n not in higher), *absent))
        close = swapped.score < self.own.score + _FAR_RIVAL
        return [swapped] if close and self.is_sensible(swapped) else []

    def in_plain_terms_only(self) -> list[Ranked]:
        """The best shorter law without unusual terms, which a linearisation about them wrongs."""
        plain = [n for n, term in enumerate(self.terms) if not is_unusual(term)]
        if {*self.present} <= {*plain}:
            return []
        costs = self.ranking.costs
        close = (
            one
            for one in self.ranking.best(plain, self.present, 8)
            if costs[list(one.chosen)].sum() < costs[list(self.present)].sum()
            and one.score < self.own.score + _FAR_RIVAL
        )
        return list(islice(filter(self.is_sensible, close), 1))

    def with_the_same_wave(self) -> list[Ranked]:
        """A law that only moves the field has been seen on one shape, which may be a soliton or a
        front of a longer law. So that law's length does not count against it."""
        terms, ranking = self.dynamics.law.terms, self.ranking
        if not (terms and all(map(_moves, terms))):
            return []
        allowed = [n for n in self.further if is_plain(self.terms[n])]
        short = (one for one in ranking.best(allowed, (), 64) if len(one.chosen) <= _MOST_HIDDEN)
        close = (one for one in short if ranking.removable(one.chosen) < _ALIKE**2 * ranking.signal)
        return list(islice(filter(self.is_sensible, close), 1))

    def in_plainest_terms(self, ranked: Sequence[Ranked]) -> list[Ranked]:
        """On a high level, rounding keeps a linearisation from choosing among like terms."""
        sets = [self.present, *(one.chosen for one in ranked)]
        plain = map(self.ranking.ranked, {*map(self._plainest, sets)} - {*sets})
        close = (one for one in plain if one.score < self.own.score + _FAR_RIVAL)
        return sorted(close, key=lambda one: self.ranking.costs[list(one.chosen)].sum())[:1]

    def _cancels(self, one: Ranked) -> bool:
        return self.ranking.largest_term(one) >= _CANCELLING * self.ranking.largest_term(self.own)

    def _is_respelled(self, chosen: Subset) -> bool:
        """Whether it is the present law, as a u_xx + b (u_xx + u_yy) is c u_xx + b u_yy."""
        both = self.present, chosen
        own, theirs = ({term for n in one for term in self.terms[n].terms} for one in both)
        same = len(chosen) == len(self.present) and own == theirs
        return same or not {*chosen} <= {*self.present, *self._plainest(chosen)}

    def _plainest(self, chosen: Subset) -> Subset:
        """The cheapest terms that are like these, as u_xx is like u u_xx on a high level."""
        if not self._steady:
            return chosen
        cheapest = sorted(range(len(self.terms)), key=self.ranking.costs.__getitem__)
        found: list[int] = []
        for kind, count in Counter(map(self._near_levels, chosen)).items():
            found += islice((n for n in cheapest if self._near_levels(n) == kind), count)
        return tuple(sorted(found))

    @cached_property
    def _steady(self) -> set[Factor]:
        """The factors that are nearly constant: fields on a high level, and far coordinates."""
        frames = enumerate(zip(*self.dynamics.rest, strict=True))
        far = [axis for axis, (zoom, shift) in frames if abs(shift) * math.exp(zoom) > _FAR]
        coordinates = {Factor("coordinate", along=(axis,)) for axis in far}
        return steady_fields(self.dynamics.units) | coordinates

    def _near_levels(self, number: int) -> frozenset[Term]:
        """The leading terms of a summand, if the steady factors count as constant."""
        terms = [
            Term(tuple(f for f in term.factors if f not in self._steady), 1, term.target)
            for term in self.terms[number].terms
        ]
        fewest = min(len(term.factors) for term in terms)
        return frozenset(term for term in terms if len(term.factors) == fewest)


def _moves(term: Term) -> bool:
    return [(factor.kind, len(factor.along)) for factor in term.factors] == [("field", 1)]
