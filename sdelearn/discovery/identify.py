"""From samples to a law that is ready to forecast.

The weak form proposes laws from the snapshots' states, and the likelihood of the samples decides.
The search is widened, to further parts and then to other bases, only while structure is left.
"""

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from itertools import islice

import torch

from sdelearn import deadline
from sdelearn.discovery.assembly import Assembly
from sdelearn.discovery.assessment import DISCRETISATION, Assessment, absent
from sdelearn.discovery.bases import confirm_unbounded, with_spectra
from sdelearn.discovery.ends import requested_kinds
from sdelearn.discovery.library import derivative_order, local_library
from sdelearn.discovery.options import EquationOptions
from sdelearn.discovery.search import Search
from sdelearn.discovery.selection import MOST_STEPS, Selection, race
from sdelearn.discovery.weak_form import WeakForm
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.dynamics.equation.verdict import HOPELESS, Verdict
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.expansion import Expansion
from sdelearn.estimation.iteration import Iterate
from sdelearn.estimation.likelihood import Likelihood, Share, free_entries
from sdelearn.observations.types import Labels
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import State
from sdelearn.symbolic.parser import parse
from sdelearn.symbolic.terms import Law, Names, Summand

_STAGES = (("integrals",), ("kernel", "source"), ("neural",))
_SHORT = 4.5  # the complexity of about four plain terms
_SEARCH_WORK = 5e8  # times × (free entries)³ that laws are compared on
_SEARCH_TIMES = 1500
_COMPACT = 32  # modes


@dataclass(frozen=True)
class Found:
    """A law, and the representation in which it was found, with the order that it needs."""

    dynamics: EquationDynamics
    encoder: Encoder


@dataclass(frozen=True, eq=False)
class _Outcome:
    discovery: "_Discovery"
    selection: Selection
    assessment: Assessment
    searches: Sequence[Search]

    @property
    def cost(self) -> float:
        blocks = [block for search in self.searches for block in search.blocks]
        return self.assessment.cost + sum(block.cost for block in blocks)

    @property
    def suits_its_basis(self) -> bool:
        """On a periodic axis, transport that varies with x may be standing in for walls."""
        law = self.assessment.dynamics
        factors = (
            factor for s in law.law.summands if derivative_order(s) for factor in s.terms[0].factors
        )
        axes = {factor.along[0] for factor in factors if factor.kind == "coordinate"}
        return self.assessment.explains and not any(law.space.bases[a].periodic for a in axes)

    @property
    def convincing(self) -> bool:
        short = self.assessment.cost <= _SHORT * len(self.searches)
        return self.assessment.explains and short


@torch.no_grad()
def identify(
    expansion: Expansion,
    labels: Labels,
    options: EquationOptions,
    others: Iterable[Expansion] = (),
    any_order: bool = True,
) -> Found:
    """Select and fit a law. The same input always gives the same law.

    Args:
        others: the same records in other bases, those with fixed frames first. Made as needed.
        any_order: whether the order may be raised.
    """
    known = parse(options.known or "", Names.choose(labels.fields, labels.axes))
    _check(expansion, known, options)
    first = _Discovery(expansion, known, options, any_order)
    outcomes: list[_Outcome] = []
    with suppress(deadline.OutOfTimeError):
        for one in _in_turn(expansion, others):
            with suppress(DivergenceError, *[InputError] * (one is not expansion)):
                own = first if one is expansion else _Discovery(one, known, options, any_order)
                outcomes.append(own.fit(own.searches))
            if (outcomes and outcomes[-1].suits_its_basis) or deadline.passed():
                break
    # Another basis must earn its place: a network may yet be trained in the first one.
    useful = [o for o in outcomes if o.discovery is first or o.assessment.unexplained < HOPELESS]
    if not useful:
        return Found(first.unchecked(), expansion.encoder)
    best = reduce(lambda a, b: b if b.assessment.beats(a.assessment) else a, useful)
    # What a part would explain may pass for a fault of the basis, so the first gets its chance.
    for outcome in dict.fromkeys([*(o for o in useful if o.discovery is first), best]):
        if not best.convincing and (wider := outcome.discovery.widened(outcome)) is not outcome:
            best = wider if outcome is best or wider.assessment.beats(best.assessment) else best
            break

    assessment = best.selection.conventional(best.assessment)
    encoder = best.discovery.expansion.encoder
    if best.convincing and best.discovery is not first and not assessment.dynamics.parts:
        with suppress(DivergenceError, deadline.OutOfTimeError):
            if confirmed := confirm_unbounded(assessment, expansion.thinned(best.discovery.room)):
                assessment, encoder = confirmed, expansion.encoder
    return Found(assessment.concluded(), with_spectra(encoder, assessment.iterate.likelihood))


@torch.no_grad()
def refit(
    dynamics: EquationDynamics, expansion: Expansion, options: EquationOptions, share: Share | None
) -> tuple[EquationDynamics, float]:
    """The same terms, fitted to other records and judged on them; and the deviance a sample."""
    if dynamics.uncertainty is not None and dynamics.uncertainty.noise.is_clean:
        expansion = expansion.thinned(_room(expansion))
    further = absent(_library(expansion, dynamics.law), dynamics)

    def assessed(starts: State) -> Assessment:
        iterate = Iterate.at(Likelihood(expansion.records, starts, dynamics), (), share)
        iterate = iterate.converged(MOST_STEPS, further, share)
        deadline.check()
        if iterate.further is not further:
            raise DivergenceError("The law blows up between two snapshots.")
        return Assessment(iterate, "library" in options.parts)

    best = assessed(expansion.starts())
    moving = any(basis.scales for basis in dynamics.space.bases)
    if moving and dynamics.verdict.exact and not best.explains:
        # Sparse snapshots may be badly framed, and the law knows better where the field goes.
        with suppress(DivergenceError):
            paths = [
                solve(dynamics, own[:1], record.times[None], Solver(tolerance=1e-5))[0]
                for own, record in zip(
                    best.iterate.likelihood.by_record(), expansion.records, strict=True
                )
            ]
            other = assessed(State.cat(paths))
            best = other if other.beats(best) else best
    refitted, iterate = best.concluded(), best.iterate
    return refitted, iterate.linearised.deviance / iterate.linearised.total_count


class _Discovery:
    """The search in one basis."""

    def __init__(
        self, expansion: Expansion, known: Law, options: EquationOptions, any_order: bool
    ) -> None:
        space, units = expansion.encoder.space, expansion.units
        self.expansion, self.room = expansion, _room(expansion)
        self.known, self.options, self.any_order = known, options, any_order
        weak = WeakForm(expansion.series, space, units)
        self.assembly = Assembly(
            weak, expansion.encoder, known, requested_kinds(options.ends, space)
        )
        self.searching = "library" in options.parts
        fields = range(len(units.fields))
        self.searches = [Search.start(weak, field, known, self.searching) for field in fields]
        bounded = any(map(finite_ends, space.bases))
        self.parts = [part for part in options.parts if part != "kernel" or not bounded]
        # A source that depends on time could explain any single trajectory, whatever its law.
        self.unsteady = len(expansion.series) > 1 or options.known is not None or not self.searching
        for part in self.parts if options.terms is not None else ():
            if part != "library":
                self.searches = [
                    s.extended(part, self.unsteady, forced=True) for s in self.searches
                ]

    def widened(self, best: _Outcome) -> _Outcome:
        """With those further parts that the data demand, unless the user has listed them."""
        with suppress(deadline.OutOfTimeError):
            for stage in _STAGES if self.options.terms is None else ():
                best = self._extend(best, [part for part in stage if part in self.parts])
        return best

    def unchecked(self) -> EquationDynamics:
        """The weak form's law, where there was no time to fit one, or none could be solved."""
        dynamics = self.assembly.of_searches(self.searches)
        missed = _missed(self.searches)
        in_time = not deadline.passed()
        dynamics.verdict = Verdict("none", 1.0) if in_time else Verdict("approximate", missed)
        return dynamics

    def fit(self, searches: Sequence[Search]) -> _Outcome:
        laws = [self.assembly.of_searches(searches)]
        for field, search in enumerate(searches):
            for variant in search.alternatives():
                changed = [variant if n == field else own for n, own in enumerate(searches)]
                laws.append(self.assembly.of_searches(changed))
        thinned = self.expansion.thinned(self.room)
        try:
            start = race(thinned, laws)
        except DivergenceError:  # nothing can blow up from no change at all
            resting = copy.deepcopy(laws[0])
            for parameter in resting.parameters():
                parameter.zero_()
            start = race(thinned, [resting])
        offered = [summand for search in searches for summand in search.library]
        library = offered or _library(self.expansion, self.known)
        selection = Selection(self.assembly, library, self.searching, self.any_order)
        best = selection.refine(start)
        if not best.closed and (others := self.assembly.with_other_ends()):
            # Snapshots show the slope at an end poorly, so the likelihood is asked as well.
            terms = best.weighted(best.ranking.ranked(best.present))
            laws = [other.of_terms(terms, best.dynamics.functions()) for other in others]
            with suppress(DivergenceError, deadline.OutOfTimeError):
                start = race(thinned, laws)
                place = [law.conditions for law in laws].index(start.likelihood.dynamics.conditions)
                other = Selection(others[place], library, self.searching, self.any_order).refine(
                    start
                )
                best = other if other.beats(best) else best
        return _Outcome(self, selection, best, searches)

    def _extend(self, best: _Outcome, parts: list[str]) -> _Outcome:
        """Add the best of these parts, and then others, while each explains most of the rest."""
        outcomes: dict[str, _Outcome] = {}
        for part in parts:
            if best.convincing or any(one.convincing for one in outcomes.values()):
                break
            deadline.check()
            searches = [search.extended(part, self.unsteady) for search in best.searches]
            promising = _missed(searches) <= _missed(best.searches) / 2 or best.assessment.explains
            if searches != best.searches and promising:
                with suppress(DivergenceError):
                    outcome = self.fit(searches)
                    left, before = outcome.assessment.unexplained, best.assessment.unexplained
                    if left < before / 3 or (left < DISCRETISATION and outcome.cost < best.cost):
                        outcomes[part] = outcome
        if not outcomes:
            return best
        chosen = min(outcomes, key=lambda part: outcomes[part].assessment.unexplained)
        return self._extend(outcomes[chosen], [part for part in parts if part != chosen])


def _missed(searches: Sequence[Search]) -> float:
    """The share of the change that the weak form leaves."""
    return max(one.regression.unexplained(one.fit.prediction) for one in searches) ** 0.5


def _room(expansion: Expansion) -> int:
    return min(_SEARCH_TIMES, int(_SEARCH_WORK / free_entries(expansion) ** 3))


def _in_turn(expansion: Expansion, others: Iterable[Expansion]) -> Iterator[Expansion]:
    """The given one first, unless noise makes the frames of many modes jitter."""
    space, rest = expansion.encoder.space, iter(others)
    moving = any(basis.scales for basis in space.bases)
    if moving and space.size > _COMPACT and not expansion.is_clean:
        yield from islice(rest, 1)
    yield expansion
    # No law can make up for a basis that misses what the first one holds.
    yield from (one for one in rest if one.misfit < max(2 * expansion.misfit, 1e-2))


def _library(expansion: Expansion, law: Law) -> list[Summand]:
    """The library of every field, less the terms that the user has given."""
    space, units = expansion.encoder.space, expansion.units
    given = [*law.fixed, *(term for s in law.summands if s.name for term in s.terms)]
    taken = {(term.target, term.factors) for term in given}
    summands = (s for field in range(len(units.fields)) for s in local_library(space, units, field))
    return [s for s in summands if not any((t.target, t.factors) in taken for t in s.terms)]


def _check(expansion: Expansion, known: Law, options: EquationOptions) -> None:
    space = expansion.encoder.space
    if not expansion.series.valid[:, 1:].any():
        raise InputError("Learning a law takes two snapshots of one trajectory. Give more data.")
    if options.terms and "kernel" in options.parts and any(map(finite_ends, space.bases)):
        raise InputError(
            f"A kernel needs unbounded or periodic axes, not {space.describe()}. "
            "Take kernel out of --model.terms, or change --data.basis."
        )
    for term in known.terms:
        if term.weight.imag and not expansion.units.fields[term.target].is_complex:
            raise InputError("--model.known has an imaginary term for a real field. Remove it.")
