"""Another basis: a ring, walls at the samples or beyond them, or an unbounded domain."""

import math
from collections.abc import Iterator

from sdelearn.discovery.ansatz import Ansatz
from sdelearn.discovery.library import derivative_order
from sdelearn.discovery.moves.ends import with_usual_conditions
from sdelearn.discovery.score import NEARLY_RIGHT
from sdelearn.discovery.search import Proposal, Stages
from sdelearn.discovery.trials.forecasts import ForecastTrial, propose_terms
from sdelearn.discovery.trials.likelihood import (
    MANY_MODES,
    LikelihoodTrial,
    converged,
    propose_law,
    search_room,
)
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.encoding.selection.comparison import ONE_FRAME
from sdelearn.errors import DivergenceError
from sdelearn.estimation.deviance import Deviance
from sdelearn.spectral import Samples, State


def for_likelihood(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose each other basis: with the same law if that is nearly right, else with a new one."""
    own, scope = trial.ansatz, trial.ansatz.scope
    if _suits(trial):
        return
    near = trial.assessment.unexplained < NEARLY_RIGHT or trial.fails_at_the_ends
    for basis in (basis for basis in scope.bases() if basis is not own.basis):
        if any(b.scales for b in basis.encoder.space.bases) and trial.leaves_little:
            continue  # `unbounded` proposes this basis at less cost
        if near:
            terms = [one for one in trial.terms if not one.summand.name]
            yield propose_law(scope.ansatz(basis, own.known, own.levels), [terms])
        else:
            yield propose_law(next(scope.orders_in_time(basis)))


def unbounded(trial: LikelihoodTrial) -> Iterator[Proposal[LikelihoodTrial]]:
    """Propose the same law and states in a moving frame, with about as many modes."""
    own, before, first = trial.ansatz, trial.likelihood, trial.ansatz.scope.first
    space, law = first.encoder.space, trial.dynamics
    if not (
        trial.leaves_little and all(b.shifts for b in space.bases) and before.records[0].gridded
    ):
        return
    if own.basis is first or law.law.second_order or not own.has_only_constants:
        return
    # With far fewer modes than the present basis, it would fit as well only on the samples that the
    # search uses.
    if max(space.shape) > 2 * ONE_FRAME or max(before.space.shape) > 1.5 * ONE_FRAME:
        return

    def stages() -> Stages[LikelihoodTrial]:
        ansatz = own.scope.ansatz(first, own.known, own.levels)
        pairs = zip(space.bases, before.space.bases, strict=True)
        encoder = first.encoder.with_orders(
            [max(a.order, min(b.order, ONE_FRAME)) for a, b in pairs]
        )
        units, states, lost = ansatz.encoded.units, [], 0.0
        records = first.thinned(search_room(own.encoded)).records
        for record, fit, whitening in zip(records, before.fitted(), before.whitenings, strict=True):
            samples = Samples(record.samples.points, units.inner_values(law.units.user_values(fit)))
            states.append(encoder.fit(samples, rounds=2).state)
            residual = encoder.space.decode(states[-1], samples.points) - samples.values
            lost += float(whitening(residual).square().sum())
            # Give up once the new basis has lost as much χ² as thirty terms cost.
            if lost > 30 * trial.evidence.price:
                raise DivergenceError("One moving frame cannot hold the field.")
        moving = EquationDynamics(encoder.space, units, law.law, [encoder.log_scale, encoder.shift])
        moving.load_state_dict(law.state_dict())
        start = before.restarted(records, State.cat(states), moving, max(16, 8 * before.substeps))
        return (yield from converged(ansatz, Deviance.at(start), resolved=True))

    if len(before.records[0].times) == len(
        first.thinned(search_room(own.encoded)).records[0].times
    ):
        yield Proposal(("unbounded", frozenset(law.law.summands)), space.describe(), stages())


def for_forecasts(trial: ForecastTrial) -> Iterator[Proposal[ForecastTrial]]:
    """Propose the same terms in each other basis, unless the data are clearly periodic."""
    own, scope = trial.ansatz, trial.ansatz.scope
    for basis in (b for b in scope.bases() if b is not own.basis and not _is_a_ring(own)):
        ansatz = with_usual_conditions(scope.ansatz(basis, own.known, own.levels))
        moving = any(b.scales for b in basis.encoder.space.bases)
        terms = [
            one
            for one in trial.terms
            if not moving or one.summand.name or one.summand.terms[0].factors
        ]
        yield propose_terms(ansatz, terms, trial)


def _suits(trial: LikelihoodTrial) -> bool:
    """Whether the trial gives no reason to try another basis.

    A periodic basis can mimic walls if nothing crosses its seam, or if transport varies with x. An
    unbounded one can do so by the field beyond the samples. A law whose derivative terms are not
    significant fits in any basis.
    """
    own, law, ansatz = trial.assessment, trial.dynamics, trial.ansatz
    if not trial.leaves_little:
        near = ansatz.scope.is_precise and own.unexplained < NEARLY_RIGHT
        return (near or _is_a_ring(ansatz)) and _crosses_the_seam(trial)
    factors = (f for s in law.law.summands if derivative_order(s) for f in s.terms[0].factors)
    varying = any(law.space.bases[f.along[0]].periodic for f in factors if f.kind == "coordinate")
    moving = any(basis.scales for basis in ansatz.scope.first.encoder.space.bases)
    quiet = not moving and law.space.size <= MANY_MODES and min(ansatz.seam) < 2 * NEARLY_RIGHT
    # Under noise, a learned function can make up for almost any fault.
    loose = bool(ansatz.known.forms) and not ansatz.scope.is_precise
    doubts = varying, quiet, loose, trial.mimics_walls, own.ignores_the_ends, trial.evidence.flaw
    return not any(doubts)


def _is_a_ring(ansatz: Ansatz) -> bool:
    """Whether the snapshots favour a periodic basis, and the field varies at its seam.

    Driven ends would then only make up for a wrong law.
    """
    favoured = ansatz.scope.first.encoder.space.bases[0].periodic
    return favoured and 2 * NEARLY_RIGHT < min(ansatz.seam) < math.inf


def _crosses_the_seam(trial: LikelihoodTrial) -> bool:
    """Whether a periodic law's defects at the seam are under twice their median square."""
    space = trial.likelihood.space
    if space.dimensions > 1 or not space.bases[0].periodic:
        return False
    squares = space.at_nodes(trial.likelihood.defects).square().mean((0, 1))
    beside = math.ceil(len(squares) / 16)
    return bool(squares.roll(beside)[: 2 * beside].mean() < 2 * squares.median())
