"""The search in one basis, beside one set of known terms."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from sdelearn import deadline
from sdelearn.discovery.assembly import Assembly
from sdelearn.discovery.assessment import DISCRETISATION, Assessment
from sdelearn.discovery.bases import may_mimic_walls
from sdelearn.discovery.ends import requested_kinds
from sdelearn.discovery.known import Known
from sdelearn.discovery.library import derivative_order, is_plain, is_unusual, whole_library
from sdelearn.discovery.options import EquationOptions
from sdelearn.discovery.ranking import RESOLUTION
from sdelearn.discovery.search import Search, Weighted
from sdelearn.discovery.selection import Selection, race
from sdelearn.discovery.sense import COARSE, grid_terms
from sdelearn.discovery.starts import starting_values, with_functions
from sdelearn.discovery.walls import NEARLY_RIGHT, with_likeliest_ends, with_loosest_ends
from sdelearn.discovery.weak_form import WeakForm
from sdelearn.discovery.wider import invites_more, wider_library
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.dynamics.equation.unknowns import Unknowns
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.errors import DivergenceError
from sdelearn.estimation.deviance import Deviance
from sdelearn.estimation.estimate import minimise
from sdelearn.estimation.expansion import Expansion
from sdelearn.estimation.marginal import free_entries
from sdelearn.symbolic.terms import Summand

SHORT = 5.2  # the complexity of about four terms
_SEARCH_WORK = 5e8  # times × (free entries)³ that laws are compared on
_SEARCH_TIMES = 1500
_MANY_MODES = 80
_FEWEST_MODES = 18  # between a few probes, where the law decides what the field does


@dataclass(frozen=True, eq=False)
class Outcome:
    attempt: "Attempt"
    selection: Selection
    assessment: Assessment
    searches: Sequence[Search]

    @property
    def cost(self) -> float:
        blocks = [block for search in self.searches for block in search.blocks]
        return self.assessment.cost + self.attempt.cost + sum(block.cost for block in blocks)

    @property
    def suits_its_basis(self) -> bool:
        """Walls may be mimicked: on a ring by transport that varies with x, and on a line by
        what lies beyond the samples. A law with idle derivatives tests no basis."""
        law = self.assessment.dynamics
        factors = (
            factor for s in law.law.summands if derivative_order(s) for factor in s.terms[0].factors
        )
        axes = {factor.along[0] for factor in factors if factor.kind == "coordinate"}
        walled = any(law.space.bases[axis].periodic for axis in axes)
        walled |= may_mimic_walls(self.assessment.objective.likelihood)
        walled |= self.assessment.ignores_the_ends
        # Under noise, a learned function can make up for almost any fault.
        loose = self.attempt.cost and law.law.functions and self.attempt.is_noisy
        return self.leaves_little and self.is_possible and not (walled or loose)

    @property
    def leaves_little(self) -> bool:
        """Whether it explains, or is plain and nearly does in so many modes that noise hides the
        further ones."""
        own = self.assessment
        many = self.attempt.is_noisy and own.dynamics.space.size > _MANY_MODES
        plain = all(map(is_plain, own.own_terms))
        return own.explains or (many and plain and own.unexplained < COARSE)

    @property
    def is_possible(self) -> bool:
        """A driven end is known at the outermost sample, so it cannot lie beyond it."""
        law = self.assessment.dynamics
        return not any(law.margins[c.axis][c.end] for c in law.conditions if not c.holds)

    @property
    def convincing(self) -> bool:
        """Whether it explains with few terms, and hardly any that may stand in for a function."""
        own, equations = self.assessment, len(self.searches)
        unusual = sum(map(is_unusual, own.own_terms))
        clean = own.objective.likelihood.noise.is_clean and own.unexplained < RESOLUTION / 10
        usual = unusual <= equations and not own.has_series
        return self.leaves_little and own.cost <= SHORT * equations and (clean or usual)

    def improves_on(self, other: "Outcome") -> bool:
        """Whether it explains most of what the other leaves, or as much with less."""
        left, before = self.assessment.unexplained, other.assessment.unexplained
        return left < before / 3 or (left < DISCRETISATION and self.cost < other.cost)


class Attempt:
    """
    Attributes:
        given: the expansion before any hidden rates and further modes were added.
        cost: the complexity of those known terms that the search itself has proposed.
    """

    def __init__(
        self,
        expansion: Expansion,
        known: Known,
        options: EquationOptions,
        any_order: bool,
        cost: float = 0.0,
    ) -> None:
        self.given, self.options, self.any_order, self.cost = expansion, options, any_order, cost
        self._known, self.names = known, known.names
        expansion = _between_probes(expansion) if any_order else expansion
        self.expansion = expansion = expansion.with_rates(known.law.second_order)
        encoder, units = expansion.encoder, expansion.units
        self.weak = weak = WeakForm(expansion.series, encoder.space, units)
        self.known = law = with_functions(known.law, weak.fields)
        self.searching = "library" in options.parts
        highest = expansion.highest_derivative if self.searching else -1
        values, unknowns = starting_values(law, weak, known.starts, highest, known.companions)
        weak.fields = weak.fields.given(unknowns)
        kinds = requested_kinds(options.ends, encoder.space)
        self.assembly = Assembly(expansion, weak.windows, weak.fields, law, values, kinds)
        if self.assembly.has_few_probes:  # whose snapshots cannot show that an end is steady
            self.assembly = with_loosest_ends(self.assembly)
        targets = [n for n in range(len(units.fields)) if n not in law.second_order]
        self.searches = [Search.start(weak, field, law, highest) for field in targets]
        if self.searching and expansion.misfit < COARSE and not self.assembly.has_few_probes:
            self._leave_out_grid_terms()
        chosen = [summand for search in self.searches for summand in search.chosen]
        self.is_wide = (
            invites_more(chosen)
            or missed(self.searches) > DISCRETISATION / 3 + 3 * expansion.misfit
        )
        if self.is_wide and not cost:
            self.searches = self.widened(self.searches)
        bounded = any(map(finite_ends, encoder.space.bases))
        self.parts = [part for part in options.parts if part != "kernel" or not bounded]
        # A source that depends on time could explain any single trajectory, whatever its law.
        self.unsteady = len(expansion.series) > 1 or options.known is not None or not self.searching
        for part in self.parts if options.terms is not None else ():
            if part != "library":
                self.searches = [
                    s.extended(part, self.unsteady, forced=True) for s in self.searches
                ]

    def _leave_out_grid_terms(self) -> None:
        law = self.assembly.of_searches(self.searches)
        fields = self.weak.fields.given(Unknowns(law.law, law.values))
        shares = [1.0] * len(law.law.fixed)
        for summand, constant in zip(law.law.summands, law.constants.tolist(), strict=True):
            shares += [1.0 if summand.name else abs(constant)] * len(summand.terms)
        artefacts = grid_terms(law.terms(), fields, self.expansion.records[0].steps)
        pairs = zip(law.terms(), shares, strict=True)
        if slight := [term for term, share in pairs if term in artefacts and share < 5 * COARSE]:
            order = derivative_order(Summand(tuple(t for t in law.terms() if t not in slight)))
            if order < derivative_order(Summand(tuple(slight))):
                self.searches = [search.coarsened(max(order, 2)) for search in self.searches]
                self.assembly = replace(self.assembly, coarse=True)

    def beside(
        self,
        texts: Sequence[str],
        starts: Mapping[str, float],
        companions: Sequence[Summand] | None,
        cost: float,
    ) -> "Attempt":
        """Another in the same basis, which takes further equations as known."""
        known = replace(self._known.with_more(texts, starts), companions=companions)
        return Attempt(self.given, known, self.options, self.any_order, cost)

    def in_library(self, terms: Sequence[Weighted]) -> list[Weighted]:
        """The same law in the library's own summands; empty if it lacks one."""
        own = {s.terms: s for search in self.searches for s in search.library}
        if not all(one.summand.terms in own for one in terms):
            return []
        return [replace(one, summand=own[one.summand.terms]) for one in terms]

    def widened(self, searches: Sequence[Search]) -> list[Search]:
        """With the later candidates."""
        return [s.with_more(wider_library(self.weak.fields, self.names, s.field)) for s in searches]

    def concluded(self, assessment: Assessment) -> EquationDynamics:
        """Constants that the search has named go by their terms."""
        dynamics, own = assessment.concluded(), self._known.proposed
        summands = (
            replace(s, name="") if s.terms and s.name in own else s for s in dynamics.law.summands
        )
        dynamics.law = replace(dynamics.law, summands=tuple(summands))
        return dynamics

    @property
    def is_noisy(self) -> bool:
        return self.expansion.misfit > DISCRETISATION

    @property
    def has_only_constants(self) -> bool:
        return not self.known.functions and not any(search.blocks for search in self.searches)

    @property
    def is_short(self) -> bool:
        """Whether the weak form's law has few terms, and one in each field itself."""
        hidden = len(self.expansion.units.fields) - len(self.known.second_order)
        return all(
            search.cost <= SHORT
            and any(
                f.is_local and f.field < hidden
                for n in search.fit.chosen
                for f in search.library[n].terms[0].factors
            )
            for search in self.searches
        )

    def unchecked(self) -> EquationDynamics:
        """The weak form's law, where there was no time to fit one, or none could be solved."""
        dynamics = self.assembly.of_searches(self.searches)
        late = deadline.passed()
        share = missed(self.searches) if late else 1.0
        dynamics.verdict = Verdict.of(share, only_noise=False, converged=not late)
        return dynamics

    def fit(
        self,
        searches: Sequence[Search] = (),
        others: Sequence[Sequence[Weighted]] = (),
        trusted: bool = False,
    ) -> Outcome:
        """From the likeliest of the weak form's laws, and of those with other terms.

        Args:
            trusted: whether the others are known to fit away from the ends. If they then
                 leave structure where no condition can mend it, the basis is at fault.
        """
        searches = searches or self.searches
        laws = [self.assembly.of_searches(searches)]
        for number, search in enumerate(() if trusted else searches):
            for variant in search.alternatives():
                changed = [variant if n == number else own for n, own in enumerate(searches)]
                laws.append(self.assembly.of_searches(changed))
        for terms in others:
            lacks_known = self.known.summands and not any(one.summand.name for one in terms)
            laws.append(
                self.assembly.of_searches(searches, terms)
                if lacks_known
                else self.assembly.of_terms(terms, ())
            )
        laws = list({frozenset(law.law.summands): law for law in laws}.values())
        thinned = self.expansion.thinned(search_room(self.expansion))
        start = _raced(thinned, laws)
        offered = [summand for search in searches for summand in search.library]
        library = offered or whole_library(self.weak.fields, self.known)
        selection = Selection(self.assembly, library, self.searching, self.any_order)
        best = selection.settled(start)
        if trusted and best.unexplained > NEARLY_RIGHT and not best.dynamics.conditions:
            return Outcome(self, selection, best, searches)
        if trusted and best.dynamics.conditions:  # or else terms would make up for the ends
            selection, best = with_likeliest_ends(selection, best, missed(searches))
            return Outcome(self, selection, selection.refined(best), searches)
        best = selection.refined(best)
        return Outcome(self, *with_likeliest_ends(selection, best, missed(searches)), searches)

    def glanced_at(self, terms: Sequence[Weighted] | None = None) -> Outcome:
        """A law that is plainly wrong, without the steps that would only polish it."""
        thinned = self.expansion.thinned(search_room(self.expansion))
        law = (
            self.assembly.of_searches(self.searches)
            if terms is None
            else self.assembly.of_terms(terms, ())
        )
        start = _raced(thinned, [law])
        selection = Selection(self.assembly, (), self.searching, self.any_order)
        return Outcome(
            self,
            selection,
            Assessment(minimise(start, 0), self.searching, doubted=True),
            self.searches,
        )

    def extended(self, best: Outcome, parts: Sequence[str]) -> Outcome:
        """Add the best of these parts, and then others, while each explains most of the rest."""
        outcomes: dict[str, Outcome] = {}
        for part in (part for part in parts if part in self.parts):
            if best.convincing or any(one.convincing for one in outcomes.values()):
                break
            deadline.check()
            searches = [search.extended(part, self.unsteady) for search in best.searches]
            promising = missed(searches) <= missed(best.searches) / 2 or best.assessment.explains
            promising &= not best.assessment.doubted or missed(searches) < 2 * NEARLY_RIGHT
            pairs = zip(searches, best.searches, strict=True)
            if promising and any((a.chosen, a.blocks) != (b.chosen, b.blocks) for a, b in pairs):
                with suppress(DivergenceError):
                    if (outcome := self.fit(searches)).improves_on(best):
                        outcomes[part] = outcome
        if not outcomes:
            return best
        chosen = min(outcomes, key=lambda part: outcomes[part].assessment.unexplained)
        return self.extended(outcomes[chosen], [part for part in parts if part != chosen])


def _raced(expansion: Expansion, laws: Sequence[EquationDynamics]) -> Deviance:
    try:
        return race(expansion, laws)
    except DivergenceError:  # nothing can blow up from no change at all
        resting = copy.deepcopy(laws[0])
        for name, parameter in resting.named_parameters():
            inner = [not s.terms and "[" not in s.name for s in resting.law.summands]
            parameter.mul_(parameter.new_tensor(inner) if name == "constants" else 0)
        return race(expansion, [resting])


def missed(searches: Sequence[Search]) -> float:
    """The share of the change that the weak form leaves."""
    return max(one.regression.unexplained(one.fit.prediction) for one in searches) ** 0.5


def search_room(expansion: Expansion) -> int:
    """On how many times laws are compared."""
    return min(_SEARCH_TIMES, int(_SEARCH_WORK / free_entries(expansion) ** 3))


def _between_probes(expansion: Expansion) -> Expansion:
    """With more modes, along a bounded line whose probes are about as few as its modes."""
    space = expansion.encoder.space
    if expansion.probes > 2 * space.size or not finite_ends(space.bases[0]):
        return expansion
    return expansion.with_orders([_FEWEST_MODES - 1]) if space.size < _FEWEST_MODES else expansion
