"""From samples to a law that is ready to forecast.

The weak form proposes laws from the snapshots' states, and the likelihood of the samples decides.
The search is widened, to other bases and to further parts, only while structure is left.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import tee

import torch

from sdelearn import deadline
from sdelearn.discovery.across_bases import AcrossBases
from sdelearn.discovery.approximation import concluded, is_wrong
from sdelearn.discovery.assessment import DISCRETISATION
from sdelearn.discovery.attempt import missed, search_room
from sdelearn.discovery.bases import confirm_unbounded, with_spectra
from sdelearn.discovery.known import Known
from sdelearn.discovery.options import EquationOptions
from sdelearn.discovery.raw_search import RawSearch
from sdelearn.discovery.sense import COARSE
from sdelearn.discovery.walls import NEARLY_RIGHT
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.errors import DivergenceError
from sdelearn.estimation.expansion import Expansion
from sdelearn.estimation.forecasts import Forecasts
from sdelearn.estimation.output_error import OutputError
from sdelearn.observations.types import Labels


@dataclass(frozen=True)
class Found:
    """A law, and the representation in which it was found, with the order that it needs."""

    dynamics: EquationDynamics
    encoder: Encoder


@torch.no_grad()
def identify(
    expansion: Expansion,
    labels: Labels,
    options: EquationOptions,
    others: Iterable[Expansion] = (),
    any_order: bool = True,
    earlier: EquationDynamics | None = None,
) -> Found:
    """Select and fit a law. The same input always gives the same law.

    Args:
        others: the same records in other bases, those with fixed frames first. Made as needed.
        any_order: whether the order may be raised.
        earlier: the law that a part of these records gave.
    """
    with deadline.share(1) as limit:
        found = _searched(expansion, labels, options, others, any_order, earlier)
    if limit.missed:
        found.dynamics.verdict = found.dynamics.verdict.cut_short()
    return found


def _searched(
    expansion: Expansion,
    labels: Labels,
    options: EquationOptions,
    others: Iterable[Expansion],
    any_order: bool,
    earlier: EquationDynamics | None,
) -> Found:
    known = Known.read(expansion, labels, options)
    moving = any(basis.scales for basis in expansion.encoder.space.bases)
    others, spare = tee(others)
    raw = RawSearch(expansion, known, options, any_order)

    @cache
    def across_fronts() -> Found | None:
        """In fixed frames, since a moving one cannot follow them."""
        fixed = RawSearch(next(spare, expansion), known, options, any_order) if moving else raw
        law = (fixed.shows_fronts or fixed.hides_fronts) and fixed.law(COARSE)
        return _in_best_basis(law, fixed, spare) if law else None

    again = earlier is not None and earlier.verdict.by_weak_form
    if (again or raw.shows_fronts or raw.has_sure_fronts) and (across := across_fronts()):
        return across
    search = AcrossBases(raw, earlier)
    # Detail that turns too fast for the snapshots spoils the states' weak form, as fronts do.
    spoilt = all(missed(one.searches) > NEARLY_RIGHT for one in search.attempts(expansion))
    if not moving and expansion.misfit < COARSE and spoilt and (law := raw.law(DISCRETISATION)):
        return _in_best_basis(law, raw, spare)
    for leader in search.run(others):
        if raw.hides_fronts and raw.prevails_over(leader) and (across := across_fronts()):
            return across
    if (best := search.best()) is None:
        return Found(search.first.unchecked(), search.first.expansion.encoder)
    if is_wrong(best.assessment) and (found := search.approximation()):
        return Found(concluded(found.fit, found.rivals), found.assembly.expansion.encoder)

    assessment, encoder = best.assessment, best.attempt.expansion.encoder
    if best.convincing and best.attempt.given is not expansion and not assessment.dynamics.parts:
        with suppress(DivergenceError, deadline.OutOfTimeError):
            few = expansion.thinned(search_room(best.attempt.expansion))
            if confirmed := confirm_unbounded(assessment, few):
                assessment, encoder = confirmed, expansion.encoder
    likelihood = assessment.objective.likelihood
    return Found(best.attempt.concluded(assessment), with_spectra(encoder, likelihood))


def _in_best_basis(
    law: tuple[EquationDynamics, Encoder], raw: RawSearch, others: Iterator[Expansion]
) -> Found:
    """The raw samples' weak form is blind to the ends, so forecasts tell a period from walls."""

    def error(dynamics: EquationDynamics, expansion: Expansion) -> float:
        with suppress(DivergenceError, deadline.OutOfTimeError):
            return OutputError.of(Forecasts(expansion.in_terms_of(dynamics)), dynamics).missed
        return math.inf

    dynamics, _ = law
    ring = dynamics.space.dimensions == 1 and dynamics.space.bases[0].periodic
    if not ring or dynamics.viscosity or (own := error(dynamics, raw.expansion)) < NEARLY_RIGHT:
        return Found(*law)
    if walled := next(others, None):
        other = RawSearch(walled, raw.known, raw.options, raw.any_order).law(COARSE)
        law = other if other and error(other[0], walled) < own / 3 else law
    return Found(*law)
