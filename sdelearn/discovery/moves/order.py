"""Raising the order of the basis."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from sdelearn.discovery.search import Proposal, Stages
from sdelearn.discovery.trials.expanded import key_of
from sdelearn.discovery.trials.forecasts import ForecastTrial, propose_terms
from sdelearn.discovery.trials.likelihood import LikelihoodTrial, converged
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.estimation.deviance import Deviance
from sdelearn.estimation.marginal import MOST_FREE
from sdelearn.spectral import Space

_VISIBLE = 20.0  # χ² of the top quarter of the modes, from which the order is raised
_GROWTH = 1.4  # the factor by which one move raises the number of modes


def for_likelihood(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose more modes, if the samples can see the highest ones that the law excites."""
    likelihood, lower = trial.likelihood, trial.assessment.objective
    space, noise = likelihood.space, likelihood.noise
    finer = _finer(space, MOST_FREE / likelihood.states.coefficients.shape[1])
    exact = noise.is_clean and likelihood.records[0].samples.values[0, 0].numel() >= space.size
    wrong = likelihood.relative_defect > HOPELESS or (
        noise.is_patterned and lower.linearised.process_noise_ratio
    )
    if exact or wrong or trial.resolved or trial.assessment.doubted or finer.size <= space.size:
        return
    if not trial.ansatz.scope.any_order or likelihood.tail(lower.linearised) < _VISIBLE:
        return
    law = trial.dynamics.with_space(finer)

    def stages() -> Stages[LikelihoodTrial]:
        encoder = trial.ansatz.encoded.encoder.with_orders([b.order for b in finer.bases])
        states = encoder.encode_function(
            partial(space.decode, likelihood.states), likelihood.states.frame
        )
        start = likelihood.restarted(
            likelihood.records, likelihood.smoothly_framed(finer, states), law
        )
        other = yield from converged(trial.ansatz, Deviance.at(start))
        raised, own = other.assessment.objective, range(len(lower.parameters))
        change = raised.parameters - lower.parameters
        still = change @ raised.quadratic.curvature[own][:, own] @ change < 1
        return replace(other, resolved=bool(still and not raised.linearised.process_noise_ratio))

    yield Proposal(key_of(trial.ansatz, law), finer.describe(), stages())


def for_forecasts(trial: ForecastTrial) -> Iterator[Proposal[ForecastTrial]]:
    """Propose more modes, if the forecasts make finer detail than the snapshots have."""
    ansatz, space = trial.ansatz, trial.dynamics.space
    finer = _finer(space, MOST_FREE)
    possible = ansatz.scope.any_order and space.dimensions == 1 and finer.size > space.size
    if possible and trial.fit.forecasts.spills(trial.dynamics, trial.fit.substeps, trial.fit.error):
        encoded = ansatz.encoded.with_orders([basis.order for basis in finer.bases])
        assembly = replace(ansatz.assembly, encoded=encoded)
        yield propose_terms(replace(ansatz, assembly=assembly), trial.terms, trial)


def _finer(space: Space, most: float) -> Space:
    growth = min(_GROWTH, most / space.size) ** (1 / space.dimensions)
    return space.with_orders(
        [min(b.max_order, 2 * math.ceil(growth * b.size / 2) - 2) for b in space.bases]
    )
