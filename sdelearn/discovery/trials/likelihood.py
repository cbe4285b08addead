"""Trials that the likelihood of the samples judges."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch

from sdelearn import deadline
from sdelearn.discovery.admissibility import INADMISSIBLE, has_restoring_term
from sdelearn.discovery.ansatz import SHORT, Ansatz
from sdelearn.discovery.assembly import terms_of
from sdelearn.discovery.library import (
    complexity,
    is_elementary,
    is_unusual,
    whole_library,
)
from sdelearn.discovery.score import (
    COARSE,
    DISCRETISATION,
    NEARLY_RIGHT,
    RESOLUTION,
    Evidence,
    price,
    scores,
)
from sdelearn.discovery.search import WORK, Proposal, Stages
from sdelearn.discovery.trials.expanded import DRIVEN, ExpandedTrial, about, form_cost, key_of
from sdelearn.discovery.verdict import Assessment, absent
from sdelearn.discovery.weak.equation import WeightedSummand
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.errors import DivergenceError
from sdelearn.estimation.deviance import Deviance, descended, descent, likelihood_of
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.estimate import minimise
from sdelearn.estimation.likelihood import Likelihood
from sdelearn.estimation.marginal import free_entries

FEW_STEPS = 4  # the unit in which a trial's steps are limited; see `converged`
MANY_MODES = 80  # beyond this many, noise may hide the further modes that a law needs
_SEARCH_WORK = 5e8  # times × (free entries)³ that laws are compared on
_SEARCH_TIMES = 1500  # the most times that laws are compared on
_BEYOND = 0.05  # of the peak, above the noise: more field beyond the samples suggests walls


@dataclass(frozen=True, eq=False)
class LikelihoodTrial(ExpandedTrial):
    """A law that is fitted by the likelihood of the samples.

    `resolved` is True once more modes have been tried, and have moved no constant.
    """

    assessment: Assessment
    resolved: bool = False

    @property
    def dynamics(self) -> EquationDynamics:
        return self.assessment.dynamics

    @property
    def likelihood(self) -> Likelihood:
        return self.assessment.objective.likelihood

    @property
    def terms(self) -> list[WeightedSummand]:
        own = self.assessment
        return own.weighted(own.ranking.ranked(own.present))

    @cached_property
    def evidence(self) -> Evidence:
        own, ansatz = self.assessment, self.ansatz
        cost = own.cost + form_cost(ansatz, self.dynamics) + 4 * DRIVEN * self.mimics_walls
        # A learned function or part can mimic a simulation's own error.
        unexplained = max(
            own.unexplained, DISCRETISATION * bool(ansatz.known.forms or ansatz.parts)
        )
        return _evidence(
            own.objective, unexplained, cost, own.ranking.price, own.resolution, self._flaw
        )

    @property
    def leaves_little(self) -> bool:
        """Whether the law explains the data, or nearly does under noise with many modes.

        In the second case its terms must be elementary; noise may hide the further modes it needs.
        """
        own = self.assessment
        many = not self.ansatz.scope.is_precise and own.dynamics.space.size > MANY_MODES
        elementary = all(map(is_elementary, own.own_terms))
        return own.explains or (many and elementary and own.unexplained < COARSE)

    @property
    def is_convincing(self) -> bool:
        """Whether the law leaves little, is short, and has hardly a term that mimics a function."""
        own, equations = self.assessment, len(self.ansatz.searches)
        if (axes := self.dynamics.space.dimensions) > 2:
            equations *= axes  # each axis may bring terms of its own
        usual = sum(map(is_unusual, own.own_terms)) <= equations and not own.has_series
        exact = self.likelihood.noise.is_clean and own.unexplained < RESOLUTION / 10
        short = own.cost + self.ansatz.known.cost <= SHORT * equations
        return self.leaves_little and short and (exact or usual)

    @property
    def fails_at_the_ends(self) -> bool:
        """Whether the law misfits though its terms hold in a weak form, which blames the ends."""
        proven = frozenset(self.assessment.own_terms) in self.ansatz.scope.proven
        return proven and not self.leaves_little and not self.ansatz.known.cost

    @cached_property
    def mimics_walls(self) -> bool:
        """Whether an unbounded basis puts much of the field beyond the samples, as an image."""
        space, record = self.likelihood.space, self.likelihood.records[0]
        if not (all(basis.shifts for basis in space.bases) and record.gridded):
            return False
        states = self.likelihood.by_record()[0]
        sizes = space.at_nodes(states.coefficients).abs()
        inside = torch.ones_like(sizes, dtype=torch.bool)
        nodes = space.quadrature(states.frame).mesh()
        for x, ticks in zip(nodes, record.samples.points.coordinates, strict=True):
            inside &= (ticks.min() <= x) & (x <= ticks.max())
        return bool(
            (sizes * ~inside).flatten(1).amax(1).mean()
            > (_BEYOND + self.likelihood.noise.peak) * sizes.max()
        )

    @property
    def _flaw(self) -> str:
        own, law, ansatz = self.assessment, self.dynamics, self.ansatz
        learned = ansatz.known.forms or (ansatz.parts and ansatz.scope.options.terms is None)
        noisy = not ansatz.scope.is_precise
        flaws = {
            INADMISSIBLE: not own.is_admissible,
            "a driven end where there is no sample": any(
                law.margins[c.axis][c.end] for c in law.conditions if not c.is_time_independent
            ),
            "what it learns freely leaves much unexplained": learned
            and (own.doubted or own.unexplained > NEARLY_RIGHT / (2 - bool(ansatz.parts))),
            "of second order in time, with nothing that restores the field": law.is_second_order
            and own.searching
            and not (
                own.explains or has_restoring_term(law.law.terms, len(ansatz.known.names.fields))
            ),
            # A source passes once it has a formula. Without one, only a product of two functions on
            # precise data does: a single function is a part, and under noise a source can fit
            # anything.
            "a source that has no formula": any(
                form.is_source and (noisy or not form.is_table) for form in ansatz.known.forms
            ),
        }
        return next((flaw for flaw, found in flaws.items() if found), "")


def propose_law(
    ansatz: Ansatz, hints: Sequence[Sequence[WeightedSummand]] = ()
) -> Proposal[LikelihoodTrial]:
    """Propose the likeliest of the weak form's laws, and of those that other trials suggest."""
    setting = ansatz.encoded.encoder.space.describe()
    text = about(ansatz, [*ansatz.assembly.known.summands, *ansatz.chosen])
    key = "start", key_of(ansatz, ansatz.law()), ansatz.known.text
    return Proposal(key, f"{text}, in {setting}", _from_weak_forms(ansatz, hints))


def propose_law_at(ansatz: Ansatz, terms: Sequence[WeightedSummand]) -> Proposal[LikelihoodTrial]:
    """Propose a law that starts from these constants, and from the snapshots' own states."""
    law = ansatz.assembly.of_terms(terms, ())

    def stages() -> Stages[LikelihoodTrial]:
        return (yield from converged(ansatz, _likeliest(ansatz, [law])))

    return Proposal(key_of(ansatz, law), about(ansatz, law.law.summands), stages())


def converged(ansatz: Ansatz, start: Deviance, resolved: bool = False) -> Stages[LikelihoodTrial]:
    """Fit a law from `start`, yielding the evidence after each step, and return the trial.

    A law that is still far off is given more steps, since its ranking of terms would mislead.
    """
    library = ansatz.library or whole_library(ansatz.assembly.fields, ansatz.assembly.known)
    further = absent(library, start.likelihood.dynamics)
    for steps, fit in enumerate(descent(start, 4 * FEW_STEPS, further)):
        objective = fit.objective
        near = objective.likelihood.relative_defect < HOPELESS / 2 and objective.further is further
        wrong = objective.likelihood.noise.is_patterned and objective.linearised.process_noise_ratio
        if near and steps >= FEW_STEPS * (1 if wrong else 2):
            break
        if steps and not fit.converged:
            yield _provisional(ansatz, objective)
    if fit.objective.further is not further:
        deadline.check()
        raise DivergenceError("The law blows up between two snapshots.")
    return LikelihoodTrial(ansatz, Assessment(fit, ansatz.scope.searching), resolved)


def search_room(encoded: EncodedData) -> int:
    """The number of times on which laws are compared."""
    return min(_SEARCH_TIMES, int(_SEARCH_WORK / free_entries(encoded) ** 3))


def _from_weak_forms(
    ansatz: Ansatz, hints: Sequence[Sequence[WeightedSummand]]
) -> Stages[LikelihoodTrial]:
    scope, assembly, searches = ansatz.scope, ansatz.assembly, ansatz.searches
    raw, hints = scope.raw, [own for own in map(ansatz.in_library, hints) if own]
    unsure = not scope.is_precise or (ansatz.unexplained > RESOLUTION and not scope.proven)
    if (
        unsure
        and not ansatz.known.cost
        and ansatz.levels == scope.levels
        and raw.unexplained < COARSE
    ):
        alike = raw.is_of_second_order == bool(ansatz.known.law.second_order)
        if alike and (terms := ansatz.in_library(raw.terms(ansatz.known.names))):
            hints.append(terms)
            scope.proven |= {frozenset(one.summand for one in terms)} if raw.explains else set()
    if scope.is_precise and ansatz.encoded.margins and ansatz.unexplained > DISCRETISATION:
        # States that reach past the samples may be poor there, and mislead the weak form.
        inner = scope.ansatz(scope.within(ansatz.basis), ansatz.known, ansatz.levels)
        found = [one for one in terms_of(inner.law()) if not one.summand.name]
        hints += filter(None, [ansatz.in_library(found)])
    laws = [ansatz.law(), *(assembly.of_searches(searches, terms) for terms in hints)]
    if not any(frozenset(one.summand for one in terms) in scope.proven for terms in hints):
        for number, search in enumerate(searches):
            variants = (
                [*searches[:number], one, *searches[number + 1 :]] for one in search.alternatives()
            )
            laws += map(assembly.of_searches, variants)
    # Where a weak form misses much, a part is missing, the law is wrong, or times lie far apart.
    limit = HOPELESS if assembly.has_few_probes else 2 * NEARLY_RIGHT
    noisy = ansatz.encoded.misfit > 2 * NEARLY_RIGHT
    far = ansatz.unexplained > limit and not (hints or noisy) and ansatz.has_only_constants
    distinct = {frozenset(law.law.summands): law for law in laws[: 1 if far else None]}
    start = _likeliest(ansatz, list(distinct.values()))
    # Where the law's own errors exceed the noise, steps would only polish a wrong law.
    if far and start.linearised.process_noise_ratio >= 1:
        return LikelihoodTrial(
            ansatz, Assessment(minimise(start, 0), scope.searching, doubted=True)
        )
    return (yield from converged(ansatz, start))


def _likeliest(ansatz: Ansatz, laws: Sequence[EquationDynamics]) -> Deviance:
    """The likeliest of these laws, by successive halving: each round's better half takes a step."""
    encoded = ansatz.encoded.thinned(search_room(ansatz.encoded))
    starts, field = encoded.starts(), list[Deviance]()
    resting = copy.deepcopy(laws[0])  # a fallback with F = 0, which cannot blow up
    for name, parameter in resting.named_parameters():
        inner = [not s.terms and "[" not in s.name for s in resting.law.summands]
        parameter.mul_(parameter.new_tensor(inner) if name == "constants" else 0)
    with deadline.budget(math.inf) as entry:
        for number, law in enumerate([*laws, resting]):
            costly = number > 1 and entry.spent > WORK / 30
            if field and (law is resting or costly or deadline.passed()):
                break
            try:
                field.append(Deviance.at(likelihood_of(encoded, starts, law)))
            except DivergenceError:
                if law is resting:
                    raise
    spare = 1  # no step has been taken before the first cut
    while len(field) > 1:
        ranks = scores([_provisional(ansatz, one) for one in field])
        kept = sorted(range(len(field)), key=ranks.__getitem__)[: math.ceil(len(field) / 2) + spare]
        field = [descended(field[n], len(kept) > 1).objective for n in kept]
        spare = 0
    return field[0]


def _provisional(ansatz: Ansatz, objective: Deviance) -> Evidence:
    """The evidence of an unfinished fit, counting the gain that its next step promises."""
    likelihood, quadratic = objective.likelihood, objective.quadratic
    law, own = likelihood.dynamics, range(len(objective.parameters))
    left = max(quadratic(quadratic.step(own)), 0) / quadratic.least if quadratic.least > 0 else 1
    unexplained = (
        likelihood.relative_defect
        * math.sqrt(left)
        * bool(objective.linearised.process_noise_ratio)
    )
    cost = sum(complexity(s) for s in law.law.summands if not s.name) + form_cost(ansatz, law)
    resolution = max(RESOLUTION, min(COARSE, likelihood.held_share()))
    return _evidence(
        objective, unexplained, cost, price(quadratic.count, len(ansatz.library)), resolution
    )


def _evidence(
    objective: Deviance,
    unexplained: float,
    cost: float,
    own_price: float,
    resolution: float,
    flaw: str = "",
) -> Evidence:
    linearised, likelihood = objective.linearised, objective.likelihood
    fields, count = likelihood.dynamics.visible_units.channel_fields, linearised.total_count
    size = sum(math.log(field.amplitude) for field in fields) / len(fields)
    noise = likelihood.noise.peak * (not likelihood.noise.is_clean)
    deviance, signal = linearised.deviance + 2 * count * size, linearised.quadratic.signal
    return Evidence(deviance, count, signal, unexplained, cost, own_price, noise, resolution, flaw)
