"""Integrals, a kernel or a source, where the weak form shows that it helps."""

from collections.abc import Iterator

from sdelearn import deadline
from sdelearn.discovery.score import NEARLY_RIGHT
from sdelearn.discovery.search import Proposal
from sdelearn.discovery.trials.likelihood import LikelihoodTrial, propose_law
from sdelearn.dynamics.equation.boundary import finite_ends


def linear(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose integrals, a kernel or a source, unless the boundary conditions are to blame."""
    if not trial.fails_at_the_ends:
        yield from _each(trial, "integrals", "kernel", "source")


def if_precise(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose parts as `linear` does, but only on precise data, before other bases are tried."""
    if trial.ansatz.scope.is_precise:
        yield from linear(trial)


def _each(trial: LikelihoodTrial, *parts: str) -> Iterator[Proposal[LikelihoodTrial]]:
    own, assessment = trial.ansatz, trial.assessment
    if trial.is_convincing or own.scope.options.terms is not None:
        return
    bounded = any(map(finite_ends, trial.dynamics.space.bases))
    for part in (p for p in parts if p not in own.parts and not (p == "kernel" and bounded)):
        deadline.check()
        larger = own.with_part(part)
        helps = larger.unexplained <= own.unexplained / 2 or assessment.explains
        near = not assessment.doubted or larger.unexplained < 2 * NEARLY_RIGHT
        if helps and near and (larger.chosen, larger.parts) != (own.chosen, own.parts):
            yield propose_law(larger)
