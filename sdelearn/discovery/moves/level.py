"""Rewriting a law about 0, after it was sought about a level far from 0."""

from collections.abc import Iterator

import numpy as np

from sdelearn.discovery.search import Proposal
from sdelearn.discovery.trials.likelihood import LikelihoodTrial, propose_law
from sdelearn.discovery.weak.equation import WeightedSummand
from sdelearn.dynamics.equation.levels import recentred
from sdelearn.symbolic.terms import Factor


def for_likelihood(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose the law about 0, if it is shorter there, or is unconvincing while 0 is near."""
    own, law = trial.ansatz, trial.dynamics.law
    if not any(
        level and Factor("field", n) in term.factors
        for n, level in enumerate(own.levels)
        for term in law.terms
    ):
        return
    mixing = np.diag(trial.dynamics.scales.cpu().numpy())
    for field, level in enumerate(own.levels):
        if not (shifted := recentred(law, field, -level)):
            return
        law, mixing = shifted[0], shifted[1] @ mixing
    count, assessment = mixing.shape[1], trial.assessment
    values = assessment.fit.parameters[:count]
    covariance = assessment.fit.covariance[:count, :count] * assessment.ranking.tau
    constants, variances = mixing @ values, (mixing @ covariance @ mixing.T).diagonal()
    needed = zip(
        law.summands, constants, constants**2 > trial.evidence.price * variances, strict=True
    )
    terms = [
        WeightedSummand(s, value, abs(value)) for s, value, shown in needed if shown and not s.name
    ]
    fields = zip(own.levels, own.encoded.units.fields, strict=False)
    near = all(unit.background == 0 for level, unit in fields if level)
    if len(terms) < len(assessment.own_terms) or (near and not trial.is_convincing):
        yield propose_law(own.scope.ansatz(own.basis, own.known, ()), [terms])
