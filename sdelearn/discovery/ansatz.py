"""The form in which a law is sought: a basis, levels, an order in time, and the known terms."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, tee

from sdelearn import deadline
from sdelearn.discovery.admissibility import grid_terms, has_restoring_term
from sdelearn.discovery.assembly import Assembly, with_loosest_conditions
from sdelearn.discovery.conditions import Traces, requested_kinds
from sdelearn.discovery.domains import between_probes, far_levels, in_turn
from sdelearn.discovery.known import Known
from sdelearn.discovery.library import derivative_order
from sdelearn.discovery.options import EquationOptions
from sdelearn.discovery.score import COARSE, DISCRETISATION, NEARLY_RIGHT
from sdelearn.discovery.weak.equation import WeakSearch, WeightedSummand
from sdelearn.discovery.weak.raw import RawSearch
from sdelearn.discovery.weak.starts import starting_values, with_functions
from sdelearn.discovery.wider import invites_more, wider_library
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import UPPER, BoundaryCondition
from sdelearn.dynamics.equation.unknowns import LawUnknowns
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.weak_form import WeakForm
from sdelearn.symbolic.terms import Summand

SHORT = 5.2  # the complexity of about four terms, up to which an equation counts as short
_FEWEST_TIMES = 6  # in each trajectory, before a second order in time is tried


class SearchScope:
    """The inputs of a search in spectral bases, and the ansatzes that it has set up so far.

    Attributes:
        first: the records in the basis that their snapshots favour.
        levels: the values of the fields about which laws are written at first.
        proven: sets of terms that hold in a weak form, which ignores the boundaries.
    """

    def __init__(
        self,
        first: EncodedData,
        others: Iterable[EncodedData],
        known: Known,
        options: EquationOptions,
        any_order: bool,
    ) -> None:
        self.first, self.known, self.options, self.any_order = first, known, options, any_order
        self.searching = "library" in options.parts
        self.is_precise = first.misfit < DISCRETISATION
        self.levels = far_levels(first, known.law) if self.searching else ()
        self.proven: set[frozenset[Summand]] = set()
        self._others, others = tee(_outside_budget(others))
        self._bases = in_turn(first, others, any_order)
        self._forms: dict[object, Ansatz] = {}

    def others(self) -> Iterator[EncodedData]:
        """The data in the other bases, each of which is made when it is first needed."""
        self._others, own = tee(self._others)
        return own

    def bases(self) -> Iterator[EncodedData]:
        """The data in each basis that is worth a trial, widened ones included; cheapest first."""
        self._bases, own = tee(self._bases)
        return own

    @property
    def earliest(self) -> "Ansatz":
        return next(iter(self._forms.values()))

    def within(self, walled: EncodedData) -> EncodedData:
        """The basis that `walled` was widened from, which is the next one in `bases`."""
        return next((after for one, after in pairwise(self.bases()) if one is walled), walled)

    @cached_property
    def raw(self) -> RawSearch:
        return self.raw_search(self.first)

    def raw_search(self, encoded: EncodedData) -> RawSearch:
        wanted = not self.options.known and self.options.terms is None
        return RawSearch(encoded.about(self.levels), self.known.names, wanted)

    def ansatz(self, basis: EncodedData, known: Known, levels: Sequence[float]) -> "Ansatz":
        if (key := (id(basis), known.text, known.law.second_order, *levels)) not in self._forms:
            if self._forms:
                deadline.check()
            self._forms[key] = own = Ansatz.of(self, basis, known, tuple(levels))
            if own.unexplained < DISCRETISATION and self.is_precise and own.has_only_constants:
                self.proven.add(frozenset(own.chosen))
        return self._forms[key]

    def orders_in_time(self, basis: EncodedData) -> Iterator["Ansatz"]:
        """An ansatz for each plausible order in time, the likelier first.

        A second order must miss far less of the change in a weak form.
        """

        def of(known: Known) -> Ansatz:
            return self.ansatz(basis, known, self.levels)

        known, raw = self.known, self.raw
        if self.is_precise and of(known).unexplained < DISCRETISATION:
            yield of(known)
        elif raw.is_of_second_order:
            # Differentiating a first-order law in time removes its steady parts, so the result may
            # fit better.
            yield from map(of, [known.of_second_order(), known][: 2 - raw.explains])
        else:
            first = of(known)
            if first.unexplained < NEARLY_RIGHT:
                yield first
            long = basis.series.valid.sum(1).min() >= _FEWEST_TIMES
            if self.searching and long and not (self.options.known or raw.explains):
                second = of(known.of_second_order())
                clear = second.is_short or (first.unexplained > HOPELESS and second.chosen)
                terms = [term for summand in second.chosen for term in summand.terms]
                clear = clear and has_restoring_term(
                    terms, len(known.names.fields), self.is_precise
                )
                if clear and second.unexplained < min(first.unexplained, 1) / 3:
                    # It may be the time derivative of a shorter law that has a learned function.
                    yield from [first] * (self.is_precise and second.unexplained > NEARLY_RIGHT)
                    yield second
            yield first


def _outside_budget(encodings: Iterable[EncodedData]) -> Iterator[EncodedData]:
    """Yield the encodings, each made outside the search's budget so that it cannot cut them."""
    rest = iter(encodings)
    while True:
        with deadline.unbudgeted():
            one = next(rest, None)
        if one is None:
            return
        yield one


@dataclass(frozen=True, eq=False)
class Ansatz:
    """
    Attributes:
        basis: the data as in the scope. `assembly` holds them with hidden rates and further modes.
        searches: the weak form's choice of terms for each equation.
    """

    scope: SearchScope
    basis: EncodedData
    known: Known
    levels: tuple[float, ...]
    assembly: Assembly
    searches: tuple[WeakSearch, ...]

    @staticmethod
    def of(
        scope: SearchScope, basis: EncodedData, known: Known, levels: tuple[float, ...]
    ) -> "Ansatz":
        encoded = between_probes(basis) if scope.any_order else basis
        encoded = encoded.about(levels).with_rates(known.law.second_order)
        space, units, options = encoded.encoder.space, encoded.units, scope.options
        weak = WeakForm(encoded.series, space, units)
        law = with_functions(known.law, weak.fields)
        highest = encoded.highest_derivative if scope.searching else -1
        values, unknowns = starting_values(law, weak, known.starts, highest, known.companions)
        weak.fields = weak.fields.given(unknowns)
        kinds = requested_kinds(options.ends, space)
        assembly = Assembly(encoded, weak.windows, weak.fields, law, values, kinds)
        targets = [n for n in range(len(units.fields)) if n not in law.second_order]
        searches = tuple(WeakSearch.start(weak, field, law, highest) for field in targets)
        own = Ansatz(scope, basis, known, levels, assembly, searches)
        if assembly.has_few_probes:  # whose snapshots cannot show that an end is steady
            own = replace(own, assembly=with_loosest_conditions(assembly))
        elif scope.searching and encoded.misfit < COARSE:
            own = own._without_grid_terms()
        # The fit is poor if it misses more than a simulation's and the expansion's errors.
        poor = own.unexplained > DISCRETISATION / 3 + 3 * encoded.misfit
        if (poor or invites_more(own.chosen)) and not known.cost:
            own = own.widened()
        for part in options.parts if options.terms is not None else ():
            own = own if part == "library" else own.with_part(part, forced=True)
        return own

    @property
    def encoded(self) -> EncodedData:
        return self.assembly.encoded

    @property
    def library(self) -> list[Summand]:
        return [summand for search in self.searches for summand in search.library]

    @property
    def chosen(self) -> list[Summand]:
        return [summand for search in self.searches for summand in search.chosen]

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(block.part.name for search in self.searches for block in search.blocks)

    @cached_property
    def unexplained(self) -> float:
        """The share of the change that the weak form leaves."""
        return max(search.unexplained for search in self.searches)

    @property
    def cost(self) -> float:
        """The complexity of the law, without its library terms and boundary conditions."""
        blocks = sum(block.cost for search in self.searches for block in search.blocks)
        return self.known.cost + blocks + len(self.parts) + len(self.known.law.second_order)

    @property
    def has_only_constants(self) -> bool:
        return not (self.assembly.known.functions or self.parts)

    @cached_property
    def seam(self) -> list[float]:
        """The variation of the value and of the slope at the seam of a periodic line; else inf."""
        fields = self.assembly.fields
        if fields.space.dimensions > 1 or not fields.space.bases[0].periodic:
            return [math.inf, math.inf]
        traces = Traces(self.assembly.windows, fields.space, fields.units, 0, 0)
        insets = 0.0, 1 / self.encoded.probes  # at the first sample, or half a cell before it
        return [
            min(
                traces.variation(BoundaryCondition(0, 0, UPPER, n, inset=inset)) for inset in insets
            )
            for n in (0, 1)
        ]

    @property
    def is_short(self) -> bool:
        """Whether the weak form's law has few terms, and one in each field itself."""
        hidden = len(self.known.names.fields)
        return all(
            search.cost <= SHORT
            and any(
                f.is_local and f.field < hidden for s in search.chosen for f in s.terms[0].factors
            )
            for search in self.searches
        )

    def law(self) -> EquationDynamics:
        """The law that the weak form has chosen, with its constants."""
        return self.assembly.of_searches(self.searches)

    def beside(self, known: Known) -> "Ansatz":
        return self.scope.ansatz(self.basis, known, self.levels)

    def in_library(self, terms: Sequence[WeightedSummand]) -> list[WeightedSummand]:
        """These terms as the library's own summands; empty if the library lacks any of them."""
        own = {summand.terms: summand for summand in self.library}
        if not all(one.summand.terms in own for one in terms):
            return []
        return [replace(one, summand=own[one.summand.terms]) for one in terms]

    def widened(self) -> "Ansatz":
        """The same ansatz, with terms chosen from the wider library."""
        fields, names = self.searches[0].weak.fields, self.known.names
        searches = (s.with_more(wider_library(fields, names, s.field)) for s in self.searches)
        return replace(self, searches=tuple(searches))

    def with_part(self, part: str, forced: bool = False) -> "Ansatz":
        """The ansatz with a part in each equation whose weak form gains enough; all if `forced`."""
        # A source that depends on time could explain any single trajectory, whatever its law.
        unsteady = len(self.encoded.series) > 1 or self.scope.options.known is not None
        unsteady = unsteady or not self.scope.searching
        searches = (search.extended(part, unsteady, forced) for search in self.searches)
        return replace(self, searches=tuple(searches))

    def _without_grid_terms(self) -> "Ansatz":
        law = self.law()
        fields = self.assembly.fields.given(LawUnknowns(law.law, law.values))
        shares = [1.0] * len(law.law.fixed)
        for summand, constant in zip(law.law.summands, law.constants.tolist(), strict=True):
            shares += [1.0 if summand.name else abs(constant)] * len(summand.terms)
        artefacts = grid_terms(law.terms(), fields, self.encoded.records[0].steps)
        pairs = zip(law.terms(), shares, strict=True)
        slight = [term for term, share in pairs if term in artefacts and share < NEARLY_RIGHT]
        order = derivative_order(Summand(tuple(t for t in law.terms() if t not in slight)))
        if order >= derivative_order(Summand(tuple(slight))):
            return self
        searches = tuple(search.coarsened(max(order, 2)) for search in self.searches)
        return replace(self, searches=searches, assembly=replace(self.assembly, coarse=True))
