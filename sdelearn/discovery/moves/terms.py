"""Adding and dropping terms, as ranked by the objective linearised in all candidates."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from sdelearn import deadline
from sdelearn.discovery.ansatz import Ansatz
from sdelearn.discovery.assembly import terms_of
from sdelearn.discovery.library import derivative_order, diffuses, is_unusual
from sdelearn.discovery.ranking import Ranked, Ranking
from sdelearn.discovery.score import COARSE, NEARLY_RIGHT, RIVAL
from sdelearn.discovery.search import Proposal, Stages
from sdelearn.discovery.trials import forecasts
from sdelearn.discovery.trials.expanded import about, key_of
from sdelearn.discovery.trials.forecasts import ForecastTrial
from sdelearn.discovery.trials.likelihood import (
    LikelihoodTrial,
    converged,
    propose_law,
    propose_law_at,
)
from sdelearn.discovery.verdict import absent
from sdelearn.discovery.weak.equation import WeightedSummand
from sdelearn.errors import DivergenceError
from sdelearn.estimation.deviance import Deviance

_MOST_OFFERS = 3  # sets of terms that one linearisation proposes
_DOUBT = 4 * RIVAL  # how far a linearisation may overstate the score of a shorter law


def for_likelihood(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose terms as `best_ranked` does, unless they would only mask wrong conditions."""
    return iter(()) if trial.fails_at_the_ends else best_ranked(trial)


def best_ranked(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose the few sets of terms that the linearised likelihood ranks best."""
    own, ranking = trial.assessment, trial.assessment.ranking
    if own.doubted or not own.searching:
        return
    score, ranked = ranking.ranked(own.present).score if own.is_admissible else math.inf, own.ranked
    offers = [one for one in ranked if one.score < score and one.chosen != own.present][
        :_MOST_OFFERS
    ]
    if not own.explains:  # usual terms first, since unusual ones lead away from them
        better = (one for one in own.ranked_usual if one.score < score + RIVAL)
        offers[:0] = islice((one for one in better if one.chosen != own.present), 1)
    usual = ranking.ranked(tuple(n for n in own.present if not is_unusual(own.terms[n])))
    if usual.chosen != own.present and ranking.removable(usual.chosen) < COARSE**2 * ranking.signal:
        offers.insert(0, usual)  # the weights suit the present terms, and overrate them
    if not (trial.likelihood.noise.is_clean or trial.dynamics.parts) or trial.dynamics.is_driven:
        # A wrong term biases the states and the conditions in its own favour, so a shorter law that
        # scores a little worse is tried too.
        shorter = (one for one in ranked if ranking.costs[list(one.chosen)].sum() < own.cost)
        offers += islice((one for one in shorter if one.score < score + _DOUBT), 1)
    return (yield from (_exchanged(trial, one) for one in offers))


def from_forecasts(
    rough: ForecastTrial, trial: LikelihoodTrial
) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose the law that forecasts have chosen, if it leaves little beyond noise.

    Noise, or snapshots that lie far apart, can mislead the weak form and not forecasts.
    """
    own = rough.evidence
    # It is nearly right, or what it leaves is mostly noise.
    if own.unexplained < NEARLY_RIGHT or own.unexplained**2 * own.signal < own.count / 2:
        yield propose_law_at(rough.ansatz.beside(rough.ansatz.known), rough.terms)


def from_the_wider_library(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose the weak form's choice from the wider library, if that differs."""
    ansatz = trial.ansatz
    if ansatz.scope.options.terms is None and not (trial.is_convincing or trial.fails_at_the_ends):
        deadline.check()
        wider = ansatz.widened()
        if wider.chosen != ansatz.chosen:
            yield propose_law(wider)


def for_forecasts(trial: ForecastTrial) -> Iterator[Proposal[ForecastTrial]]:
    """Propose the few sets of textbook terms that the linearised forecasts rank best."""
    ansatz, law = trial.ansatz, trial.dynamics
    pool = [one for one in forecasts.textbook_terms(ansatz) if one.summand not in law.law.summands]
    terms = [*trial.terms, *pool]
    if not (optional := [n for n, one in enumerate(terms) if not one.summand.name]):
        return
    whole = ansatz.assembly.of_terms(terms, ())
    whole.conditions = law.conditions
    linear, evidence = replace(trial.fit, dynamics=whole, origin=None), trial.evidence
    costs = np.array([forecasts.cost(terms[n].summand, law.space.dimensions) for n in optional])
    quadratic = replace(linear.quadratic, signal=evidence.signal)
    ranking = Ranking(
        quadratic, linear.parameters, optional, costs, evidence.unexplained / math.sqrt(2)
    )
    present = tuple(n for n, column in enumerate(optional) if column < len(trial.terms))
    limit, offers = ranking.ranked(present).score + ranking.price / 2, []
    for one in ranking.best(range(len(optional)), present, 16):
        values = linear.parameters + one.change
        kept = [
            n for n in range(len(terms)) if n not in optional or optional.index(n) in one.chosen
        ]
        own = [replace(terms[n], value=values[n] * terms[n].scale) for n in kept]
        if one.score < limit and one.chosen != present:
            offers += [own] * forecasts.admits(ansatz, ansatz.assembly.of_terms(own, ()))
    yield from (forecasts.propose_terms(ansatz, own, trial) for own in offers[:_MOST_OFFERS])


def from_textbook_starts(trial: ForecastTrial) -> Iterator[Proposal[ForecastTrial]]:
    return textbook_starts(trial.ansatz)


def textbook_starts(ansatz: Ansatz) -> Iterator[Proposal[ForecastTrial]]:
    """Propose a law of diffusion alone, and one with all the terms of odd order.

    No small step leads from the one to the other, so both are starts.
    """
    dimensions, pool = ansatz.assembly.fields.space.dimensions, forecasts.textbook_terms(ansatz)
    named = [one for one in terms_of(ansatz.law()) if one.summand.name]
    named = [
        replace(one, value=abs(one.value))
        if one.summand.terms and diffuses(one.summand, dimensions)
        else one
        for one in named
    ]
    yield forecasts.propose_terms(ansatz, [*named, *_spreading(ansatz)])
    odd = {one.summand for one in pool if derivative_order(one.summand) % 2}
    if odd and not ansatz.law().conditions:  # with boundaries, waves would need conditions
        searches = [search.choosing(odd) for search in ansatz.searches]
        yield forecasts.propose_terms(ansatz, terms_of(ansatz.assembly.of_searches(searches)))


def _spreading(ansatz: Ansatz) -> list[WeightedSummand]:
    dimensions, pool = ansatz.assembly.fields.space.dimensions, forecasts.textbook_terms(ansatz)
    return [replace(one, value=one.scale) for one in pool if diffuses(one.summand, dimensions)]


def _exchanged(trial: LikelihoodTrial, ranked: Ranked) -> Proposal[LikelihoodTrial]:
    own, ansatz = trial.assessment, trial.ansatz
    parts = own.objective.law(ranked.change).functions()
    law = ansatz.assembly.of_terms(own.weighted(ranked), parts).with_space(own.dynamics.space)

    def stages() -> Stages[LikelihoodTrial]:
        if (moved := own.objective.with_law(ranked.change, law)) is None:
            raise DivergenceError("The law is far worse than its linearisation promised.")
        return (yield from converged(ansatz, Deviance.at(moved, absent(ansatz.library, law))))

    return Proposal(key_of(ansatz, law), about(ansatz, law.law.summands), stages())
