"""A law for u_tt in place of one for u_t, or the reverse."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sdelearn.discovery.search import Proposal
from sdelearn.discovery.trials.likelihood import LikelihoodTrial, propose_law, propose_law_at
from sdelearn.discovery.trials.readings import ReadingsTrial, propose_draft
from sdelearn.discovery.weak.equation import WeightedSummand
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.symbolic.terms import Factor, Summand, Term


def for_likelihood(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose the other order in time, if the law leaves much that its ends do not explain.

    A damped wave can mimic any law of first order, so its limit is proposed however well it fits.
    """
    own = trial.ansatz
    if own.known.law.second_order and not own.scope.known.law.second_order:
        limit = _overdamped(trial.terms, len(own.known.names.fields))
        if limit and (terms := (first := own.beside(own.scope.known)).in_library(limit)):
            yield propose_law_at(first, terms)
    if not (trial.leaves_little or trial.fails_at_the_ends):
        for ansatz in own.scope.orders_in_time(own.basis):
            if ansatz.known.law.second_order != own.known.law.second_order:
                yield propose_law(ansatz)


def for_readings(trial: ReadingsTrial) -> Iterator[Proposal[ReadingsTrial]]:
    """Propose a wave equation in place of diffusion, if that misses much."""
    draft = trial.draft
    if not (draft.given.known or draft.second_order) and trial.evidence.unexplained > HOPELESS:
        yield propose_draft(trial, replace(draft, second_order=True, terms={}, observed=""))


def _overdamped(law: Sequence[WeightedSummand], fields: int) -> list[WeightedSummand]:
    """The limit u_t = F[u]/γ of u_tt = F[u] − γ u_t; empty unless every field is so damped.

    The rate of field n is field `fields` + n. Other terms that hold a rate are left out.
    """
    values, limit = {one.summand: one.value for one in law}, []
    for rate in range(fields, 2 * fields):
        damping = -values.get(Summand((Term((Factor("field", rate),), target=rate),)), 0)
        if damping <= 0:
            return []
        for one in law:
            terms = one.summand.terms
            still = all(factor.field < fields for term in terms for factor in term.factors)
            if still and {term.target for term in terms} == {rate}:
                summand = Summand(tuple(replace(term, target=rate - fields) for term in terms))
                limit.append(WeightedSummand(summand, one.value / damping, one.scale / damping))
    return limit
