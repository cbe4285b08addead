"""Trials that the error of their forecasts judges, where no law explains the data.

Unusual terms can always absorb a part of a wrong law's misfit, so these trials keep to textbook
terms.
"""

import copy
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from sdelearn.discovery.admissibility import INADMISSIBLE, UNSTEADY, is_admissible
from sdelearn.discovery.ansatz import Ansatz
from sdelearn.discovery.assembly import terms_of
from sdelearn.discovery.conditions import with_values
from sdelearn.discovery.library import (
    complexity,
    derivative_order,
    diffuses,
    is_conventional,
    is_unusual,
)
from sdelearn.discovery.score import INDEPENDENT, RIVAL, Evidence, price
from sdelearn.discovery.search import Proposal, Stages
from sdelearn.discovery.trials.expanded import ExpandedTrial, about, form_cost, key_of
from sdelearn.discovery.weak.equation import WeightedSummand
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.background import keep_background_at_rest
from sdelearn.dynamics.equation.unknowns import LawUnknowns
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.dynamics.uncertainty import Uncertainty
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.estimate import estimate, minimise
from sdelearn.estimation.forecasts import HORIZON, Forecasts
from sdelearn.estimation.output_error import MOST_STEPS, OutputError
from sdelearn.symbolic.terms import Summand

_MOST_NUMBERS = 40_000  # times × modes that laws are compared on


@dataclass(frozen=True, eq=False)
class ForecastTrial(ExpandedTrial):
    """A law that is fitted to its forecasts of the samples.

    `added` are the terms that its move has brought in, other than diffusion.
    """

    fit: OutputError
    added: Collection[Summand] = ()

    @property
    def dynamics(self) -> EquationDynamics:
        return self.fit.dynamics

    @property
    def terms(self) -> list[WeightedSummand]:
        return terms_of(self.dynamics)

    @cached_property
    def evidence(self) -> Evidence:
        law, flaw = self.dynamics, ""
        if not admits(self.ansatz, law):
            flaw = INADMISSIBLE
        elif self.added:
            gains = self.fit.parameters**2 / self.fit.covariance().diagonal()
            if (
                max(g for s, g in zip(law.law.summands, gains, strict=False) if s in self.added)
                < RIVAL
            ):
                flaw = UNSTEADY
        return _evidence(self.ansatz, self.fit, flaw)


def propose_terms(
    ansatz: Ansatz, terms: Sequence[WeightedSummand], near: ForecastTrial | None = None
) -> Proposal[ForecastTrial]:
    """Propose a law that starts from these constants. `near` is the trial that it was made from."""
    law = ansatz.assembly.of_terms(terms, ())
    added = {*law.law.summands} - {*near.dynamics.law.summands} if near else set()
    added = {summand for summand in added if not diffuses(summand, law.space.dimensions)}

    def stages() -> Stages[ForecastTrial]:
        same = near and near.ansatz.encoded is ansatz.encoded
        forecasts = near.fit.forecasts if near and same else forecasts_of(ansatz, ansatz.encoded)
        start = OutputError.of(forecasts, law, max(1, near.fit.substeps // 2) if near else 1)
        yield _evidence(ansatz, start)
        error = start
        for fit in islice(estimate(start, MOST_STEPS), 1, None):
            before, error = error, fit.objective
            if fit.converged or INDEPENDENT * math.log(before.error / error.error) < 1:
                break  # the score has settled, and the fit to all samples will do the rest
            yield _evidence(ansatz, error)
        return ForecastTrial(ansatz, error.resolved(), added)

    return Proposal(
        key_of(ansatz, law),
        f"{about(ansatz, law.law.summands)}, in {law.space.describe()}",
        stages(),
    )


def forecasts_of(ansatz: Ansatz, encoded: EncodedData) -> Forecasts:
    """The forecasts by which trials are judged, which are of the same samples in any basis."""
    room = max(_MOST_NUMBERS // ansatz.scope.first.encoder.space.size, 2 * HORIZON)
    return Forecasts(encoded.thinned(room, HORIZON + 1))


def textbook_terms(ansatz: Ansatz) -> list[WeightedSummand]:
    """The textbook terms at 0, each scaled to change the field by its size over the record."""
    fields, found = ansatz.assembly.fields, []
    for summand in filter(is_conventional, ansatz.library):
        first = summand.terms[0]
        # Dispersion and steepening are conventional on a line alone.
        if fields.space.dimensions == 1 or derivative_order(summand) <= 2 * (
            len(first.factors) < 2
        ):
            own, size = (
                float(v.abs().square().mean().sqrt())
                for v in (fields.inner(()), fields.total(summand.terms))
            )
            own *= fields.units.fields[first.target].amplitude / fields.units.duration
            found.append(WeightedSummand(summand, 0.0, own / (size or 1.0)))
    return found


def cost(summand: Summand, dimensions: int) -> float:
    """The complexity of a term in a search by forecasts.

    Diffusion is cheap, since nearly everything that is measured has some. An unusual term is dear,
    since some such term can always absorb a part of a misfit.
    """
    return complexity(summand) / (3 if diffuses(summand, dimensions) else 1) + 3 * is_unusual(
        summand
    )


def admits(ansatz: Ansatz, law: EquationDynamics) -> bool:
    """Whether the law is admissible. A law of the user's own terms alone always counts as such."""
    fields = ansatz.assembly.fields.given(LawUnknowns(law.law, law.values))
    given = all(summand.name for summand in law.law.summands)
    return given or is_admissible(law.terms(), fields, law.law.second_order)


def concluded(fit: OutputError) -> EquationDynamics:
    """The fitted law, with its boundary values, uncertainty and verdict."""
    dynamics = copy.deepcopy(fit.dynamics)
    dynamics.substeps = fit.substeps
    if not fit.numbers:
        dynamics.conditions = with_values(dynamics, fit.forecasts.states)
    covariance = fit.covariance()
    converged = minimise(fit, 0).is_within(covariance)
    noise = fit.forecasts.white_noise(fit.residuals)
    covariance = keep_background_at_rest(dynamics, covariance)
    dynamics.uncertainty = Uncertainty.of(
        noise, fit.unexplained, covariance, fit.freedom, fit.numbers
    )
    dynamics.verdict = Verdict.of(
        fit.unexplained, only_noise=False, converged=converged, by_forecasts=True
    )
    dynamics.rivals = ()
    return dynamics


def _evidence(ansatz: Ansatz, fit: OutputError, flaw: str = "") -> Evidence:
    """The evidence of a fit by forecasts. White residuals and what no state holds are noise."""
    law, count = fit.dynamics, len(fit.residuals)
    variances = fit.forecasts.white_noise(fit.residuals).variances
    white = count * float(np.mean([own[0] for own in variances]))
    white = min(max(white, fit.forecasts.floor), 0.9 * fit.error)
    change = max(fit.forecasts.persistence - white, fit.error)
    size = float(np.mean([unit.amplitude**2 for unit in law.visible_units.fields]))
    own = sum(cost(s, law.space.dimensions) for s in law.law.summands if not s.name)
    # A wrong law drifts away from an end that is only held, so ends count for less here.
    return Evidence(
        count * math.log(size * fit.error / count),
        count,
        count * change / fit.error,
        math.sqrt(max(fit.error - white, 0) / change),
        own + ansatz.cost + (form_cost(ansatz, law) - ansatz.cost) / 3,
        price(count, sum(map(is_conventional, ansatz.library))),
        flaw=flaw,
    )
