"""From snapshots in a spectral basis to a law that is ready to forecast.

One rule chooses the objective. The raw weak form decides where states cannot follow the field's
fronts. Otherwise the likelihood decides, if its best law is nearly right and leaves no pattern.
Failing that, the error of forecasts decides among textbook terms.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

from sdelearn import deadline
from sdelearn.discovery.ansatz import Ansatz, SearchScope
from sdelearn.discovery.fronts import across_fronts
from sdelearn.discovery.known import Known
from sdelearn.discovery.moves import (
    basis,
    closed_forms,
    ends,
    functions,
    level,
    order,
    order_in_time,
    parts,
    terms,
)
from sdelearn.discovery.options import EquationOptions
from sdelearn.discovery.score import COARSE, DISCRETISATION, NEARLY_RIGHT
from sdelearn.discovery.search import Proposal, Search, Tiers
from sdelearn.discovery.trials import forecasts
from sdelearn.discovery.trials.forecasts import ForecastTrial
from sdelearn.discovery.trials.likelihood import LikelihoodTrial, propose_law
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.candidates import LoggedTrial
from sdelearn.dynamics.equation.equation import law_text
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.likelihood import Likelihood
from sdelearn.observations.types import Labels

BY_LIKELIHOOD: Tiers[LikelihoodTrial] = (
    [order.for_likelihood],
    [terms.for_likelihood],
    [closed_forms.for_functions, ends.steady],
    [ends.driven, level.for_likelihood, closed_forms.for_series, terms.from_the_wider_library],
    [order_in_time.for_likelihood, functions.if_precise, parts.if_precise],
    [basis.for_likelihood],
)
LAST_RESORTS = [terms.best_ranked, functions.for_likelihood, parts.linear]
BY_FORECASTS: Tiers[ForecastTrial] = (
    [ends.for_forecasts, terms.for_forecasts],
    [terms.from_textbook_starts, basis.for_forecasts],
)


@dataclass(frozen=True)
class IdentifiedLaw:
    """A law, and the representation in which it was found, with the order that it needs."""

    dynamics: EquationDynamics
    encoder: Encoder


@torch.no_grad()
def identify(
    encoded: EncodedData,
    labels: Labels,
    options: EquationOptions,
    others: Iterable[EncodedData] = (),
    any_order: bool = True,
) -> IdentifiedLaw:
    """Select and fit a law. The same input always gives the same law.

    Args:
        others: the same records in other bases, those with fixed frames first. Made as needed.
        any_order: whether the order may be raised.
    """
    scope = SearchScope(encoded, others, Known.read(encoded, labels, options), options, any_order)
    with deadline.share(1) as limit:
        found, log = _searched(scope)
    found.dynamics.candidates = tuple(log)
    if limit.exceeded:
        found.dynamics.verdict = found.dynamics.verdict.cut_short()
    return found


def _searched(scope: SearchScope) -> tuple[IdentifiedLaw, list[LoggedTrial]]:
    raw, search, rough = (
        scope.raw,
        Search[LikelihoodTrial]("likelihood", time_share=1),
        Search[ForecastTrial]("forecasts", time_share=1),
    )
    if (raw.shows_fronts or raw.has_sure_fronts) and (law := across_fronts(scope)):
        return _by_weak_form(scope, law, [])
    first = next(_first_forms(scope))
    # Detail that turns too fast for the snapshots spoils the states' weak form, as fronts do.
    spoilt = scope.first.misfit < COARSE and first.unexplained > NEARLY_RIGHT
    if spoilt and raw.unexplained < DISCRETISATION and (law := across_fronts(scope)):
        return _by_weak_form(scope, law, [])
    if (best := search.begun(map(propose_law, _first_forms(scope)))) is None:
        return _unchecked(first), search.candidates(None)
    best = search.improved(best, BY_LIKELIHOOD[:4])
    # A solver's error lies in the fine detail, which the raw weak form does not weigh.
    inexact = scope.is_precise and not (best.is_convincing or best.dynamics.conditions)
    if (
        inexact
        and best.assessment.unexplained < COARSE
        and raw.explains
        and (law := across_fronts(scope))
    ):
        return _by_weak_form(scope, law, search.candidates(None))
    best = search.improved(best, BY_LIKELIHOOD)
    smoothed = raw.hides_fronts and raw.prevails_over(best.dynamics, best.leaves_little)
    if smoothed and (law := across_fronts(scope)):
        return _by_weak_form(scope, law, search.candidates(None))

    other = None
    if best.assessment.is_wrong and (other := rough.begun(_rough_starts(best))):
        other = rough.improved(rough.improved(other, BY_FORECASTS), [[order.for_forecasts]])
        best = search.improved(best, [*BY_LIKELIHOOD[:3], [partial(terms.from_forecasts, other)]])
    best = search.improved(
        best, [*BY_LIKELIHOOD[:-1], [*BY_LIKELIHOOD[-1], *LAST_RESORTS], [basis.unbounded]]
    )
    if other and best.assessment.is_wrong:
        found = IdentifiedLaw(forecasts.concluded(other.fit), other.ansatz.encoded.encoder)
        return found, rough.candidates(other) + search.candidates(None)
    encoder = _with_spectra(best.ansatz.encoded.encoder, best.likelihood)
    found = IdentifiedLaw(best.named(best.assessment.concluded()), encoder)
    return found, search.candidates(best) + rough.candidates(None)


def _first_forms(scope: SearchScope) -> Iterator[Ansatz]:
    """Yield the first ansatz of each basis; once time is up, the earliest one that was made."""
    try:
        for one in scope.bases():
            yield next(scope.orders_in_time(one))
    except deadline.OutOfTimeError:
        yield scope.earliest


def _rough_starts(best: LikelihoodTrial) -> Iterator[Proposal[ForecastTrial]]:
    """Starts for the search by forecasts: the likelihood's law and first-order textbook laws.

    The likelihood's law comes first if it is nearly right and admissible, and otherwise last.
    """
    own, ansatz = best.assessment, best.ansatz
    if (
        own.unexplained < NEARLY_RIGHT / (1 + bool(ansatz.known.law.second_order))
        and own.is_admissible
    ):
        yield forecasts.propose_terms(ends.with_usual_conditions(ansatz), best.terms)
    yield from terms.textbook_starts(ends.with_usual_conditions(ansatz.beside(ansatz.scope.known)))
    yield forecasts.propose_terms(ends.with_usual_conditions(ansatz), best.terms)


def _by_weak_form(
    scope: SearchScope, law: tuple[EquationDynamics, Encoder], log: list[LoggedTrial]
) -> tuple[IdentifiedLaw, list[LoggedTrial]]:
    dynamics, names = law[0], replace(scope.known.names, second_order=law[0].law.second_order)
    text, unexplained = law_text(dynamics, names), dynamics.verdict.unexplained
    own = LoggedTrial(text, 0.0, unexplained, dynamics.space.describe(), "start", "weak form", "")
    return IdentifiedLaw(*law), [own, *log]


def _unchecked(ansatz: Ansatz) -> IdentifiedLaw:
    """The weak form's law, where there was no time to fit one, or none could be solved."""
    dynamics, late = ansatz.law(), deadline.passed()
    dynamics.verdict = Verdict.of(
        ansatz.unexplained if late else 1.0, only_noise=False, converged=not late
    )
    return IdentifiedLaw(dynamics, ansatz.encoded.encoder)


def _with_spectra(encoder: Encoder, likelihood: Likelihood) -> Encoder:
    """The encoder in the space of a fit, with its states' spectra as the prior if it needs one."""
    space = likelihood.space
    if space == encoder.space and encoder.spectra is not None:
        return encoder
    visible = likelihood.states.coefficients[:, : likelihood.records[0].samples.values.shape[1]]
    squares = space.to_dense(visible.square().mean((0, 1))).cpu().numpy()
    spectra = []
    for axis in range(space.dimensions):
        sizes = np.sqrt(np.moveaxis(squares, axis, 0).reshape(space.shape[axis], -1).sum(1))
        falling = np.maximum.accumulate(sizes[::-1])[::-1] / sizes.max()
        spectra.append(tuple(np.maximum(falling, 1e-9).tolist()))
    return replace(encoder, space=space, spectra=tuple(spectra))
