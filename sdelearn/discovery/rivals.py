"""Other laws that fit about as well as the one that was found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from sdelearn.discovery.library import diffuses, is_elementary
from sdelearn.discovery.ranking import Ranked, Ranking
from sdelearn.discovery.score import RIVAL
from sdelearn.discovery.subsets import Subset
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.symbolic.terms import Summand, Term

_LIKELY = 1.5  # the log Bayes factor from which a further term makes a rival
_CANCELLING = 5.0  # a rival's terms are under this many times the law's; larger ones cancel by luck
_MOST_HIDDEN = 3  # the most terms of a rival that may have the same travelling wave
_ALIKE = 0.1  # the share of F that such a rival may miss, since the shape was not fitted under it


@dataclass(frozen=True, eq=False)
class Rivals:
    """
    Attributes:
        terms: the optional columns of the ranking, with the `present` ones first.
        admits: whether a set of them makes an admissible law.
    """

    dynamics: EquationDynamics
    ranking: Ranking
    terms: Sequence[Summand]
    present: Subset
    admits: Callable[[Ranked], bool]

    @cached_property
    def own(self) -> Ranked:
        return self.ranking.ranked(self.present)

    @property
    def further(self) -> range:
        return range(len(self.present), len(self.terms))

    def among(self, ranked: Sequence[Ranked]) -> list[Ranked]:
        """The sets that score about as well as the present one.

        A term can always be too small to see, so a superset must earn most of its price.
        """
        return [
            one
            for one in ranked
            if not (self._is_respelled(one.chosen) or self._cancels(one))
            and one.score < self.own.score + RIVAL / (3 if {*self.present} < {*one.chosen} else 1)
        ]

    def with_likely_term(self) -> list[Ranked]:
        """The admissible laws with one further term that its Bayes factor favours.

        Under heavy noise the score's price of a term is too high. Diffusion is so common that even
        odds suffice for it.
        """
        axes, odds = self.dynamics.space.dimensions, self.ranking.odds
        least = {n: 0.0 if diffuses(self.terms[n], axes) else _LIKELY for n in self.further}
        likely = (n for n in least if odds(self.present, n) > least[n])
        longer = (self.ranking.ranked((*self.present, n)) for n in likely)
        return list(filter(self.admits, longer))

    def with_demanded_term(self, least_gain: float) -> list[Ranked]:
        """The laws with the likeliest further elementary term, if it is sure, or a close second.

        Args:
            least_gain: the χ² that the term must remove.
        """
        elementary = (n for n in self.further if is_elementary(self.terms[n]))
        odds = {n: self.ranking.odds(self.present, n) for n in elementary}
        best = sorted(odds, key=odds.__getitem__, reverse=True)[:2]
        close = (n for n in best if odds[n] > max(RIVAL / 2, odds[best[0]] - _LIKELY))
        longer = (self.ranking.ranked((*self.present, n)) for n in close)
        return [one for one in longer if self.gain(one) > least_gain and self.admits(one)]

    def gain(self, other: Ranked) -> float:
        return self.ranking.removable(self.present) - self.ranking.removable(other.chosen)

    def with_the_same_wave(self) -> list[Ranked]:
        """For a law of pure advection, a short law of elementary terms that fits the same wave.

        The data show one shape, which may be a soliton or a front of a longer law. So that law's
        length does not count against it.
        """
        terms, ranking = self.dynamics.law.terms, self.ranking
        if not (terms and all(map(_moves, terms))):
            return []
        allowed = [n for n in self.further if is_elementary(self.terms[n])]
        short = (one for one in ranking.best(allowed, (), 64) if len(one.chosen) <= _MOST_HIDDEN)
        close = (one for one in short if ranking.removable(one.chosen) < _ALIKE**2 * ranking.signal)
        return list(islice(filter(self.admits, close), 1))

    def _cancels(self, one: Ranked) -> bool:
        return self.ranking.largest_term(one) >= _CANCELLING * self.ranking.largest_term(self.own)

    def _is_respelled(self, chosen: Subset) -> bool:
        """Whether a set respells the present law: a u_xx + b (u_xx + u_yy) is c u_xx + b u_yy."""
        both = self.present, chosen
        own, theirs = ({term for n in one for term in self.terms[n].terms} for one in both)
        return len(chosen) == len(self.present) and own == theirs


def _moves(term: Term) -> bool:
    return [(factor.kind, len(factor.along)) for factor in term.factors] == [("field", 1)]
