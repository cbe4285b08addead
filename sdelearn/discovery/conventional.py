"""The most useful short law, where none explains the data.

Unusual terms can always mop up a part of what a wrong law leaves. So laws are judged by the error
of their forecasts, and the search keeps to conventional terms unless others halve that error.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from sdelearn.discovery import subsets
from sdelearn.discovery.approximation import (
    PRICE,
    Approximation,
    cost,
    is_sensible,
    terms_of,
)
from sdelearn.discovery.assembly import Assembly
from sdelearn.discovery.assessment import Assessment
from sdelearn.discovery.attempt import Attempt
from sdelearn.discovery.library import derivative_order, diffuses, is_conventional, is_plain
from sdelearn.discovery.search import Weighted
from sdelearn.discovery.subsets import Subset
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.errors import DivergenceError
from sdelearn.estimation.expansion import Expansion
from sdelearn.estimation.forecasts import HORIZON, Forecasts
from sdelearn.estimation.output_error import OutputError, lowered
from sdelearn.symbolic.terms import Law, Summand

_MOST_TERMS = 4  # for each field
_MOST_NUMBERS = 40_000  # times × modes that laws are compared on
_ROUNDS = 4
_MOST_MODES = 128


class Approximations:
    """The best laws so far, each in the basis of its attempt."""

    def __init__(self, first: Attempt, earlier: EquationDynamics | None) -> None:
        """Ends may be driven only if the first basis has ends."""
        self.driven = not _is_endless(first)
        self.earlier = earlier
        self.found: dict[Attempt, Approximation | None] = {}

    @property
    def best(self) -> Approximation | None:
        return min(filter(None, self.found.values()), key=_score, default=None)

    def of(self, attempt: Attempt, likeliest: Assessment | None = None) -> Approximation | None:
        """From diffusion, from the best law of another basis, and from that of the likelihood."""
        if attempt not in self.found:
            starts = (
                [likeliest.weighted(likeliest.ranking.ranked(likeliest.present))]
                if likeliest
                else []
            )
            # Waves are tried once, in the first basis that has no ends to reflect them.
            waves = _is_endless(attempt) and not any(map(_is_endless, self.found))
            waves &= attempt.searching and not (self.earlier and self.earlier.verdict.by_forecasts)
            if (leader := self.best) and not waves and not _suits(attempt, self.driven, leader):
                self.found[attempt] = None
                return None
            other = self.best.fit.dynamics if self.best else self.earlier
            if other and not other.parts and _given(other.law) == _given(attempt.known):
                starts.insert(0, terms_of(other))
            starts += _dispersive(attempt) if waves else ()
            self.found[attempt] = _searched(
                attempt,
                self.driven,
                starts,
                bool(other and starts and (self.best or other.verdict.by_forecasts)),
            )
        return self.found[attempt]


def _given(law: Law) -> Law:
    return replace(law, summands=tuple(summand for summand in law.summands if summand.name))


def _score(one: Approximation) -> float:
    return one.score


def _is_endless(attempt: Attempt) -> bool:
    return not any(map(finite_ends, attempt.expansion.encoder.space.bases))


def _suits(attempt: Attempt, driven: bool, leader: Approximation) -> bool:
    """Whether the best law of another basis does better in this one, as it stands."""
    if _given(leader.fit.dynamics.law) != _given(attempt.known):
        return True
    assembly = next(_assemblies(attempt.assembly, driven))
    forecasts = _forecasts(attempt.expansion, attempt.expansion.encoder.space.size)
    with suppress(DivergenceError):
        fit = OutputError.of(forecasts, assembly.of_terms(leader.terms, ()))
        return Approximation(assembly, fit).raw_score < leader.score
    return False


def _searched(
    attempt: Attempt, driven: bool, starts: list[list[Weighted]], fitted: bool
) -> Approximation | None:
    """`fitted` tells whether one of the starts has been fitted by forecasts before."""
    expansion, assemblies = attempt.expansion, list(_assemblies(attempt.assembly, driven))
    space = expansion.encoder.space
    forecasts = _forecasts(expansion, space.size)
    library = [s for search in attempt.searches for s in search.library if is_conventional(s)]
    if space.dimensions > 1:  # dispersion and steepening are conventional on a line alone
        library = [s for s in library if derivative_order(s) <= 2 * (len(s.terms[0].factors) < 2)]
    pool = [Weighted(summand, 0.0, _natural_size(summand, attempt.assembly)) for summand in library]
    weak = attempt.assembly.of_searches(attempt.searches)
    named = [_forwards(one, space.dimensions) for one in terms_of(weak) if one.summand.name]
    diffusion = [
        replace(one, value=one.scale) for one in pool if diffuses(one.summand, space.dimensions)
    ]

    found: list[Approximation] = []
    for terms in [*starts, *[[*named, *diffusion]] * (not fitted)]:
        with suppress(DivergenceError):
            fit = OutputError.of(forecasts, assemblies[0].of_terms(terms, ()))
            # A start gets few steps if it is far worse than a law that has been fitted.
            outrun = found and fit.error > 3 * min(one.fit.error for one in found)
            found.append(Approximation(assemblies[0], lowered(fit, 2 if outrun else 16)))
    plain = [one for one in found if all(t.summand.name or t.summand in library for t in one.terms)]
    found += _exchanged(plain, pool)
    best = min(found, key=_score, default=None)
    if best is None or best.score == math.inf:
        return None
    others = [one for other in assemblies[1:] for one in best.with_terms(best.terms, 0, other)]
    close = [one for one in sorted(others, key=_score)[:2] if one.score < best.score + 1]
    best = min([best, *(replace(one, fit=lowered(one.fit, 3)) for one in close)], key=_score)
    best = coarse = replace(best, fit=lowered(best.fit))
    while attempt.any_order and (finer := _finer(best)):
        best = finer
    best = min(coarse, replace(best, fit=lowered(best.fit, 2 * (best is not coarse))), key=_score)
    return replace(best, rivals=_rivals(best, found))


def _forwards(one: Weighted, dimensions: int) -> Weighted:
    """Among few probes the weak form may get the sign of diffusion wrong."""
    backwards = one.summand.terms and diffuses(one.summand, dimensions) and one.value < 0
    return replace(one, value=-one.value) if backwards else one


def _rivals(best: Approximation, others: Sequence[Approximation]) -> tuple[Summand, ...]:
    """Laws that lack one of its terms, and forecast about as well for their length."""
    own = {one.summand for one in best.terms}
    close = [
        one for one in others if one.raw_score < best.score + 2 * PRICE and one.score < math.inf
    ]
    laws = {
        frozenset(law.law.summands): Summand(tuple(law.terms()))
        for law in (one.fit.dynamics for one in sorted(close, key=_score, reverse=True))
        if law.law.summands and not own <= set(law.law.summands) and not own > set(law.law.summands)
    }
    return tuple(laws.values())[::-1][:2]


def _dispersive(attempt: Attempt) -> Iterator[list[Weighted]]:
    """A law of long waves on a line. No small step leads to it from diffusion."""
    search = attempt.searches[0]
    orders = {
        n: sorted(len(f.along) for f in s.terms[0].factors)
        for n, s in enumerate(search.library)
        if is_plain(s)
    }
    chosen = [n for n, own in orders.items() if own in ([0], [1], [0, 1], [3])]
    if len(attempt.searches) == len(attempt.names.axes) == 1 and len(chosen) == 4:
        waves = replace(search, fits=(replace(search.fit, chosen=tuple(chosen)),))
        yield terms_of(attempt.assembly.of_searches([waves]))


def _finer(best: Approximation) -> Approximation | None:
    """With more modes, if its forecasts make detail that the snapshots' modes could not hold."""
    expansion = best.assembly.expansion
    space = expansion.encoder.space
    orders = [min(basis.max_order, math.ceil(1.5 * basis.order)) for basis in space.bases]
    if space.with_orders(orders).size > _MOST_MODES or space.dimensions > 1:
        return None
    assembly = replace(best.assembly, expansion=expansion.with_orders(orders))
    with suppress(DivergenceError):
        fit = OutputError.of(
            _forecasts(assembly.expansion, best.assembly.fields.space.size),
            assembly.of_terms(best.terms, ()),
            best.fit.substeps,
        )
        change = np.square(fit.residuals - best.fit.residuals).sum()
        if change > PRICE / 10 * fit.error:
            return Approximation(assembly, fit)
    return None


def _forecasts(expansion: Expansion, modes: int) -> Forecasts:
    return Forecasts(expansion.thinned(max(_MOST_NUMBERS // modes, 2 * HORIZON), HORIZON + 1))


def _assemblies(assembly: Assembly, driven: bool) -> Iterator[Assembly]:
    """With each arrangement of the usual ends, where the user has not said what they are."""
    space, margins = assembly.fields.space, assembly.expansion.margins
    ends = [(a, end) for a, basis in enumerate(space.bases) for end in finite_ends(basis)]
    kinds = [
        [assembly.kinds[axis, end]]
        if (axis, end) in assembly.kinds
        else ["driven"] * (driven and not (margins and margins[axis][end]))
        + ["sealed", "dirichlet"]
        for axis, end in ends
    ]
    for choice in product(*kinds) if len(ends) <= 2 else zip(*kinds, strict=False):
        pairs = zip(ends, choice, strict=True)
        yield replace(
            assembly, trials={end: kind for end, kind in pairs if kind not in ("none", "periodic")}
        )


def _exchanged(starts: list[Approximation], pool: Sequence[Weighted]) -> list[Approximation]:
    """Fit the sets of terms that look best when the leader is linearised in all of the pool."""
    found, leaders = list(starts), []
    tried = {frozenset(term.summand for term in one.terms) for one in found}
    for _ in range(_ROUNDS if pool and found else 0):
        if (leader := min(found, key=lambda one: one.raw_score)) in leaders:
            break
        leaders.append(leader)
        offers = {frozenset(one.summand for one in terms): terms for terms in _offers(leader, pool)}
        for key in [key for key in offers if key not in tried][:3]:
            tried.add(key)
            found += leader.with_terms(offers[key], 4)
    return found


def _offers(best: Approximation, pool: Sequence[Weighted]) -> list[list[Weighted]]:
    law = best.fit.dynamics
    terms = [*best.terms, *(one for one in pool if one.summand not in law.law.summands)]
    whole = best.assembly.of_terms(terms, ())
    whole.conditions = law.conditions
    linear = replace(best.fit, dynamics=whole, origin=None)
    lengths = np.linalg.norm(linear.jacobian, axis=0) + 1e-300
    columns, target = (
        linear.jacobian / lengths,
        linear.jacobian @ linear.parameters - linear.residuals,
    )
    named = [n for n, one in enumerate(terms) if one.summand.name]
    optional = [n for n in range(len(terms)) if n not in named]
    triangle = np.asarray(np.linalg.qr(np.c_[columns[:, named + optional], target], mode="r"))
    rest, costs = (
        triangle[len(named) :, len(named) :],
        np.array([cost(terms[n].summand, law.space.dimensions) for n in optional]),
    )
    largest = min(_MOST_TERMS * len(law.visible_units.fields), len(optional))
    misfits = subsets.search(rest[:, :-1], rest[:, -1], costs, largest)

    def score(chosen: Subset, misfit: float) -> float:
        return math.log(best.fit.forecasts.beyond_floor(misfit)) + PRICE * float(
            costs[list(chosen)].sum()
        )

    present = tuple(n for n, column in enumerate(optional) if column < len(best.terms))
    scores = {chosen: score(chosen, misfit) for chosen, misfit in misfits.items()}
    limit, offers = score(present, best.fit.error) + PRICE, []
    for chosen in [one for one in sorted(scores, key=scores.__getitem__) if scores[one] < limit][
        :16
    ]:
        used = named + [optional[n] for n in chosen]
        values = np.linalg.lstsq(columns[:, used], target)[0] / lengths[used]
        offers.append(
            [replace(terms[n], value=v * terms[n].scale) for n, v in zip(used, values, strict=True)]
        )
    return [one for one in offers if is_sensible(best.assembly.of_terms(one, ()), best.assembly)]


def _natural_size(summand: Summand, assembly: Assembly) -> float:
    """The constant with which it would change the field by its own size in the whole record."""
    fields = assembly.fields
    size = float(fields.total(summand.terms).abs().square().mean().sqrt())
    own = (
        fields.inner(()).square().mean().sqrt()
        * fields.units.fields[summand.terms[0].target].amplitude
    )
    return float(own) / fields.units.duration / (size or 1.0)
