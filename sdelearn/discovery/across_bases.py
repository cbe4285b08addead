"""The order of the search: one basis after another, widened only while structure is left."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import reduce
from itertools import islice

from sdelearn import deadline
from sdelearn.discovery.approximation import Approximation, terms_of
from sdelearn.discovery.assessment import DISCRETISATION
from sdelearn.discovery.attempt import Attempt, Outcome, missed
from sdelearn.discovery.bases import crosses_the_seam, mimics
from sdelearn.discovery.conventional import Approximations
from sdelearn.discovery.functions import with_varying_terms
from sdelearn.discovery.raw_search import RawSearch
from sdelearn.discovery.search import Weighted
from sdelearn.discovery.walls import NEARLY_RIGHT, ends_meet, with_walls_beyond
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.expansion import FEW_PROBES, Expansion

_STAGES = (("kernel", "source"), ("neural",))
_AT_FLOOR = 1.15  # times what the snapshots' own states miss: noise in the starts may add that much
_BASES_WITH_FUNCTIONS = 2
_COMPACT = 32  # modes along an axis
_FEWEST_TIMES = 6  # that show an acceleration


class AcrossBases:
    """Attempts in one basis after another, until a law suits its own.

    Attributes:
        guided: whether they start from the raw samples' law, which no basis or noise has biased.
    """

    def __init__(self, raw: RawSearch, earlier: EquationDynamics | None) -> None:
        self.raw, self.given = raw, raw.expansion
        self.known, self._attempts = raw.known, dict[tuple[int, bool], Attempt]()
        self.precise = precise = self.given.misfit < DISCRETISATION
        needed = not precise or missed(self._attempt(self.given).searches) > DISCRETISATION
        if needed and raw.is_of_second_order:
            self.known, self._attempts = raw.known.of_second_order(), {}
        self.first = self._attempt(self.given)
        self.guided = (
            needed
            and raw.explains
            and not (precise and missed(self.first.searches) < DISCRETISATION)
        )
        self.approximations = Approximations(self.first, earlier)
        self.outcomes: list[Outcome] = []

    def attempts(self, one: Expansion) -> Iterator[Attempt]:
        """Of second order in time too, if the weak form then misses far less."""
        own = self._attempt(one)
        share = missed(own.searches)
        settled = self.guided or self.known.law.second_order or not own.searching
        waiting = [] if share < NEARLY_RIGHT or settled else [own]
        if not waiting:
            yield own
        long = one.series.valid.sum(1).min() >= _FEWEST_TIMES
        if not settled and not own.options.known and long and share > DISCRETISATION:
            second = self._attempt(one, True)
            clear = second.is_short or (share > HOPELESS and all(s.chosen for s in second.searches))
            if clear and missed(second.searches) < min(share, 1) / 3:
                # With learned functions, it could be the derivative in time of a shorter law.
                incomplete = self.precise and missed(second.searches) > NEARLY_RIGHT
                waiting = [*waiting, second] if incomplete else [second, *waiting]
        yield from waiting
        if self.known is not self.raw.known and not self.raw.explains:
            # The rate of a law of first order is rid of its steady parts, and so may fit better.
            yield Attempt(one, self.raw.known, self.raw.options, self.raw.any_order)

    def run(self, others: Iterable[Expansion]) -> Iterator[Outcome]:
        """The best outcome so far, after each attempt."""
        with suppress(deadline.OutOfTimeError):
            for one in _in_turn(self.given, others, self.raw.any_order):
                with suppress(InputError):  # known terms need not suit another basis
                    for own in self.attempts(one):
                        with suppress(DivergenceError):
                            self.outcomes.append(self._fitted(own))
                            yield _best(self.outcomes)
                        deadline.check()
                        if self.outcomes and self._ends_the_search(self.outcomes[-1]):
                            return

    def best(self) -> Outcome | None:
        """With any further terms and parts that it needs."""
        # Another basis must earn its place: a network may yet be trained in the first one.
        original = [o for o in self.outcomes if o.attempt.given is self.given]
        useful = [
            o
            for o in self.outcomes
            if o in original or (o.is_possible and o.assessment.unexplained < HOPELESS)
        ]
        useful = [o for o in useful if not any(mimics(o.assessment, w.assessment) for w in useful)]
        if not useful:
            return None
        best = _best(useful)
        if self.guided:  # these were put off
            with suppress(DivergenceError, deadline.OutOfTimeError):
                best = best if best.assessment.explains else _best([best, best.attempt.fit()])
            best = _with_functions(_with_more_terms(best))
        elif not self.precise:
            waiting = [o for o in useful if not o.assessment.doubted]
            for _ in range(_BASES_WITH_FUNCTIONS):
                if waiting and not best.convincing:
                    waiting.remove(outcome := _best(waiting))
                    if (varying := _with_functions(outcome)) is not outcome:
                        best = varying if outcome is best else _best([best, varying])
        # What a part would explain may pass for a fault of the basis, so the first gets its chance.
        for outcome in dict.fromkeys([_best(original or useful), best]):
            if best.convincing or outcome.assessment.doubted:
                continue
            if (wider := _with_parts(outcome)) is not outcome:
                return wider if outcome is best or wider.assessment.beats(best.assessment) else best
        return best

    def approximation(self) -> Approximation | None:
        with suppress(deadline.OutOfTimeError), deadline.share(3 / 4):
            for outcome in self.outcomes:
                if not outcome.attempt.cost:  # a learned function is no textbook term
                    self.approximations.of(outcome.attempt, outcome.assessment)
        return self.approximations.best

    def _ends_the_search(self, outcome: Outcome) -> bool:
        """Or else another basis may mend what its law misses, which it cannot far from the ends."""
        own = outcome.assessment
        near = self.precise and outcome.attempt is self.first and own.unexplained < NEARLY_RIGHT
        return outcome.suits_its_basis or (near and crosses_the_seam(own.objective.likelihood))

    def _attempt(self, one: Expansion, second: bool = False) -> Attempt:
        if (key := (id(one), second)) not in self._attempts:
            known = self.known.of_second_order() if second else self.known
            self._attempts[key] = Attempt(one, known, self.raw.options, self.raw.any_order)
        return self._attempts[key]

    def _fitted(self, own: Attempt) -> Outcome:
        """From the surest start there is: another basis's law, the raw samples', or its own."""
        if terms := self._first_law(own):
            return self._widened(own.fit(others=[terms], trusted=True))
        terms = self._raw_law(own)
        if self.guided:  # so that what is left more likely tells against the basis
            return own.fit(others=[terms], trusted=True) if terms else own.fit()
        if terms:
            return self._widened(own.fit(others=[terms]))
        limit = HOPELESS if own.assembly.has_few_probes else 2 * NEARLY_RIGHT
        noisy = own.expansion.misfit > 2 * NEARLY_RIGHT  # so that the weak form misses much anyway
        if missed(own.searches) < limit or noisy or not own.has_only_constants:
            return self._widened(own.fit())
        return self._in_doubt(own)

    def _first_law(self, own: Attempt) -> list[Weighted]:
        """States that reach past the samples may be poor there, and mislead the weak form."""
        first = self.first
        alike = own is not first and own.known == first.known and first.has_only_constants
        if not (alike and self.precise):
            return []
        if missed(first.searches) >= min(DISCRETISATION, missed(own.searches)):
            return []
        return own.in_library(terms_of(first.assembly.of_searches(first.searches)))

    def _raw_law(self, own: Attempt) -> list[Weighted]:
        usable = not self.precise and self.raw.missed < DISCRETISATION
        usable = usable and self.raw.is_of_second_order == bool(own.known.second_order)
        return own.in_library(self.raw.terms(own.names)) if usable or self.guided else []

    def _in_doubt(self, own: Attempt) -> Outcome:
        """A weak form that misses much shows a missing part, a wrong law, or distant snapshots."""
        outcome = own.glanced_at()
        if outcome.assessment.objective.linearised.slack < 1:  # its defects are below the noise
            return self._widened(own.fit())
        if not self.outcomes or not own.is_noisy:  # noise hides which suits
            outcome = _with_more_terms(outcome)
        outcome = _with_functions(outcome)
        outcome = _with_parts(outcome) if own.given is self.given else outcome
        if outcome.assessment.doubted and (rough := self.approximations.of(own)):
            fit = rough.fit
            if fit.missed < NEARLY_RIGHT or fit.error < _AT_FLOOR * fit.forecasts.floor:
                return own.fit(others=[rough.terms])
        return outcome

    def _widened(self, outcome: Outcome) -> Outcome:
        """Under noise a function can make up for a wrong basis, so it waits until all are tried."""
        outcome = _with_more_terms(outcome)
        return _with_functions(outcome) if self.precise else outcome


def _best(outcomes: list[Outcome]) -> Outcome:
    return reduce(lambda a, b: b if b.assessment.beats(a.assessment) else a, outcomes)


def _with_more_terms(best: Outcome) -> Outcome:
    """From the later candidates, while structure is left."""
    attempt = best.attempt
    if not attempt.searching or attempt.options.terms is not None:
        return best
    with suppress(deadline.OutOfTimeError):
        if not best.convincing and not attempt.is_wide:
            searches = attempt.widened(best.searches)
            with suppress(DivergenceError):
                changed = [s.chosen for s in searches] != [s.chosen for s in best.searches]
                best = (
                    wider
                    if changed and (wider := attempt.fit(searches)).improves_on(best)
                    else best
                )
        best = attempt.extended(best, ("integrals",))
    return best


def _with_functions(best: Outcome) -> Outcome:
    if not best.convincing and best.attempt.options.terms is None:
        with suppress(deadline.OutOfTimeError):
            return with_varying_terms(best)
    return best


def _with_parts(start: Outcome) -> Outcome:
    """With those further parts that make the law nearly right, unless the user has listed them."""
    best = start
    with suppress(deadline.OutOfTimeError):
        for stage in _STAGES if best.attempt.options.terms is None else ():
            best = best.attempt.extended(best, stage)
    return best if best.assessment.unexplained < NEARLY_RIGHT else start


def _in_turn(expansion: Expansion, others: Iterable[Expansion], free: bool) -> Iterator[Expansion]:
    """The given one first, unless noise shakes the frames of many modes, or hides a period."""

    def with_walls(one: Expansion) -> Iterator[Expansion]:
        if free and (wider := with_walls_beyond(one)):
            yield wider
        yield one

    space, rest = expansion.encoder.space, iter(others)
    moving = any(basis.scales for basis in space.bases)
    if not expansion.is_clean and (max(space.shape) > _COMPACT if moving else ends_meet(expansion)):
        for one in islice(rest, 1):
            yield from with_walls(one)
    yield from with_walls(expansion)
    # No law can make up for a basis that misses what the first one holds.
    for one in rest if expansion.probes > FEW_PROBES or not finite_ends(space.bases[0]) else ():
        if one.misfit < max(2 * expansion.misfit, 1e-2):
            yield from with_walls(one)
