"""Another kind of boundary condition.

Noisy or few samples show the slope at an end poorly. A driven end assumes nothing, so the states of
such a fit propose the steady kinds.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from sdelearn.discovery.ansatz import Ansatz
from sdelearn.discovery.assembly import KINDS, Assembly, with_loosest_conditions
from sdelearn.discovery.conditions import Traces
from sdelearn.discovery.library import derivative_order
from sdelearn.discovery.score import DISCRETISATION, NEARLY_RIGHT, RESOLUTION
from sdelearn.discovery.search import Proposal, Stages
from sdelearn.discovery.trials.expanded import key_of
from sdelearn.discovery.trials.forecasts import ForecastTrial, propose_terms
from sdelearn.discovery.trials.likelihood import LikelihoodTrial, converged
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.dynamics.equation.phrases import describe_conditions
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.estimation.deviance import Deviance
from sdelearn.symbolic.terms import Summand

End = tuple[int, int]


def driven(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose to drive all ends, if the law misses more than the weak form, which ignores them."""
    own, ansatz = trial.assessment, trial.ansatz
    limit = max(10 * ansatz.unexplained, 2 * RESOLUTION)
    suspect = own.unexplained > limit if _shows_slopes(trial) else not own.explains
    if suspect and trial.dynamics.conditions and not own.doubted:
        yield _with_ends(trial, with_loosest_conditions(ansatz.assembly))


def steady(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose each steady condition that the states allow, at ends with values from the data."""
    law, own, assembly = trial.dynamics, trial.assessment, trial.ansatz.assembly
    if own.doubted or own.unexplained > NEARLY_RIGHT:
        return
    ends = {
        (c.axis, c.end): c.is_time_independent for c in law.conditions if c.value != 0 or c.robin
    }
    ends = {
        end: is_steady
        for end, is_steady in ends.items()
        if end in with_loosest_conditions(assembly).trials
    }
    if not all(ends.values()):
        assembly = assembly.seen_in(trial.likelihood)
    exact, fields = _shows_slopes(trial), assembly.fields
    limit = DISCRETISATION if exact else HOPELESS if assembly.has_few_probes else math.inf
    drifts = any(derivative_order(Summand((term,))) == 1 for term in law.law.terms)
    for group in _groups(sorted(ends)):
        (axis, side), is_steady = group[0], ends[group[0]]
        traces = Traces(assembly.windows, fields.space, fields.units, 0, axis)
        kinds = KINDS[assembly.kinds.get(group[0])][:-1]
        # An end at which little happens seems fixed, so a sealed end, which needs no number, is
        # still tried.
        for kind in kinds[: 1 - exact] if is_steady and own.explains else kinds:
            if (drifts or kind != "open") and traces.variation(
                *traces.of_kind(side, 1, kind)
            ) < limit:
                yield _with_ends(
                    trial, replace(assembly, trials=assembly.trials | dict.fromkeys(group, kind))
                )


def for_forecasts(trial: ForecastTrial) -> Iterator[Proposal[ForecastTrial]]:
    """Propose each usual boundary condition at the ends that the user has left open."""
    assembly = trial.ansatz.assembly
    if not trial.dynamics.conditions:
        return
    for group in _groups([end for end in assembly.trials if end not in assembly.kinds]):
        for kind in usual_kinds(trial.ansatz, group[0]):
            other = replace(assembly, trials=assembly.trials | dict.fromkeys(group, kind))
            yield propose_terms(replace(trial.ansatz, assembly=other), trial.terms, trial)


def with_usual_conditions(ansatz: Ansatz) -> Ansatz:
    """The ansatz with the loosest of `usual_kinds` at each end that the user has left open."""
    assembly, bases = ansatz.assembly, ansatz.assembly.fields.space.bases
    ends = [(axis, end) for axis, basis in enumerate(bases) for end in finite_ends(basis)]
    kinds = {end: assembly.kinds.get(end) or usual_kinds(ansatz, end)[0] for end in ends}
    trials = {end: kind for end, kind in kinds.items() if kind not in ("none", "periodic")}
    return replace(ansatz, assembly=replace(assembly, trials=trials))


def usual_kinds(ansatz: Ansatz, end: End) -> list[str]:
    """The usual boundary conditions of an end, the loosest first.

    It may be driven if it has a sample, and if the snapshots themselves show ends.
    """
    margins, first = ansatz.encoded.margins, ansatz.scope.first.encoder.space
    possible = any(map(finite_ends, first.bases)) and not (margins and margins[end[0]][end[1]])
    return ["driven"] * possible + ["sealed", "dirichlet"]


def _groups(ends: list[End]) -> list[list[End]]:
    """In several dimensions all ends change together, which keeps the trials few."""
    return [[end] for end in ends] if len(ends) <= 2 else [ends]


def _shows_slopes(trial: LikelihoodTrial) -> bool:
    precise = trial.likelihood.noise.peak < DISCRETISATION
    return precise and not trial.ansatz.assembly.has_few_probes


def _with_ends(trial: LikelihoodTrial, assembly: Assembly) -> Proposal[LikelihoodTrial]:
    ansatz, before = replace(trial.ansatz, assembly=assembly), trial.likelihood
    law = assembly.of_terms(trial.terms, trial.dynamics.functions()).with_space(before.space)

    def stages() -> Stages[LikelihoodTrial]:
        start = Deviance.at(before.restarted(before.records, before.states, law))
        return (yield from converged(ansatz, start))

    text = "; ".join(describe_conditions(law, ansatz.known.names))
    return Proposal(key_of(ansatz, law), text, stages())
