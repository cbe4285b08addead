"""Choosing a law's terms and its order by the likelihood of the samples."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import takewhile

from sdelearn import deadline
from sdelearn.discovery.assembly import Assembly
from sdelearn.discovery.assessment import Assessment, absent
from sdelearn.discovery.library import complexity, derivative_order
from sdelearn.discovery.sense import COARSE
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.errors import DivergenceError
from sdelearn.estimation.deviance import Deviance, descended, likelihood_of
from sdelearn.estimation.expansion import Expansion
from sdelearn.estimation.likelihood import Likelihood
from sdelearn.estimation.marginal import MOST_FREE
from sdelearn.estimation.objective import Fit
from sdelearn.spectral import Space
from sdelearn.symbolic.terms import Summand

MOST_STEPS = 12
FEW_STEPS = 4
_MOST_EXCHANGES = 5
_VISIBLE = 20.0  # χ² of the top quarter of the modes, from which the order is raised
_GROWTH = 1.4

_Trial = tuple[frozenset[Summand], Space]  # terms that lost at one order may win at a higher one


def race(expansion: Expansion, laws: Sequence[EquationDynamics]) -> Deviance:
    """The likeliest of some laws, by successive halving: each round's better half takes a step."""
    starts, field = expansion.starts(), []
    for law in laws:
        try:
            field.append(Deviance.at(likelihood_of(expansion, starts, law)))
        except DivergenceError:
            continue
        except deadline.OutOfTimeError:
            if not field:
                raise
            break
    if not field:
        raise DivergenceError("Every law that was proposed blows up between two snapshots.")

    held = min(COARSE, *(one.likelihood.held_share() for one in field))
    unresolved = (held / 2) ** 2 * field[0].linearised.quadratic.signal

    def score(objective: Deviance) -> float:
        summands = [s for s in objective.likelihood.dynamics.law.summands if not s.name]
        price = max(math.log(objective.linearised.quadratic.count) + 7, unresolved)
        return objective.linearised.deviance + price * sum(map(complexity, summands))

    rounds = 0
    while len(field) > 1:
        field = sorted(field, key=score)[: math.ceil(len(field) / 2) + (rounds == 0)]
        field = [descended(one, 1).objective for one in field] if len(field) > 1 else field
        rounds += 1
    return field[0]


class Selection:
    """Converges a law, and exchanges terms for as long as the linearised likelihood suggests it."""

    def __init__(
        self, assembly: Assembly, library: Sequence[Summand], searching: bool, any_order: bool
    ) -> None:
        self.assembly, self.library = assembly, library
        self.searching, self.any_order = searching, any_order
        self._highest: set[Space] = set()  # from which raising the order has been tried

    def with_assembly(self, assembly: Assembly) -> "Selection":
        return Selection(assembly, self.library, self.searching, self.any_order)

    def refined(self, best: Assessment) -> Assessment:
        tried = {(frozenset(best.dynamics.law.summands), best.dynamics.space)}
        for _ in range(_MOST_EXCHANGES if best.unexplained < HOPELESS else 2):
            try:
                if (likelihood := self._exchanged(best, tried)) is None:
                    break
                other = self.settled(self._linearised(likelihood))
            except (DivergenceError, deadline.OutOfTimeError):
                continue
            tried.add((frozenset(other.dynamics.law.summands), other.dynamics.space))
            best = other if other.beats(best) else best
        return self._resolved(best.fit)

    def _exchanged(self, best: Assessment, tried: set[_Trial]) -> Likelihood | None:
        """With the best new set of terms that ranks above the present one and can be solved."""
        offers = list(takewhile(lambda ranked: ranked.chosen != best.present, best.ranked))
        if self.searching and best.present and not all(c.holds for c in best.dynamics.conditions):
            # A derivative too many brings conditions too many, which no linearisation can see.
            highest = max(best.present, key=lambda n: derivative_order(best.terms[n]))
            if derivative_order(best.terms[highest]) > 2:
                offers.append(best.ranking.ranked(tuple(n for n in best.present if n != highest)))
        for ranked in offers + best.unranked():
            terms = best.weighted(ranked)
            if (key := (frozenset(one.summand for one in terms), best.dynamics.space)) not in tried:
                tried.add(key)
                parts = best.objective.law(ranked.change).functions()
                law = self.assembly.of_terms(terms, parts).with_space(best.dynamics.space)
                if moved := best.objective.with_law(ranked.change, law):
                    return moved
        return None

    def _linearised(self, likelihood: Likelihood) -> Deviance:
        return Deviance.at(likelihood, absent(self.library, likelihood.dynamics))

    def settled(self, objective: Deviance) -> Assessment:
        """A law that is still far off is given more steps, since its ranking would mislead."""
        further = absent(self.library, objective.likelihood.dynamics)
        fit = descended(objective, FEW_STEPS, further)
        if not fit.converged and fit.objective.likelihood.missed > HOPELESS / 2:
            fit = descended(fit.objective, MOST_STEPS, further)
        return Assessment(self._at_its_order(fit), self.searching)

    def _resolved(self, fit: Fit[Deviance]) -> Assessment:
        return Assessment(
            fit if fit.converged else descended(fit.objective, FEW_STEPS), self.searching
        )

    def _at_its_order(self, fit: Fit[Deviance]) -> Fit[Deviance]:
        while self.any_order and (lower := fit.objective).likelihood.space not in self._highest:
            self._highest.add(lower.likelihood.space)
            if (finer := _finer(lower, self.assembly.expansion.encoder)) is None:
                self._highest.clear()  # a better law may yet excite more modes
                break
            try:
                other = descended(Deviance.at(finer), FEW_STEPS, lower.further)
            except (DivergenceError, deadline.OutOfTimeError):
                break
            if not (raised := other.objective).linearised.deviance < lower.linearised.deviance:
                break
            change, own = raised.parameters - lower.parameters, range(len(lower.parameters))
            fit, curvature = other, raised.quadratic.curvature[own][:, own]
            if not raised.linearised.slack and change @ curvature @ change < 1:
                self._highest.add(raised.likelihood.space)  # more detail would move no constant
        return fit


def _finer(objective: Deviance, encoder: Encoder) -> Likelihood | None:
    """With more modes, if the samples as a whole can see the highest ones that the law excites."""
    likelihood, space = objective.likelihood, objective.likelihood.space
    channels = likelihood.states.coefficients.shape[1]
    growth = min(_GROWTH, MOST_FREE / channels / space.size) ** (1 / space.dimensions)
    orders = [
        min(basis.max_order, 2 * math.ceil(growth * basis.size / 2) - 2) for basis in space.bases
    ]
    resolved = (
        likelihood.noise.is_clean
        and likelihood.records[0].samples.values[0, 0].numel() >= space.size
    )
    if resolved or space.with_orders(orders).size <= space.size:
        return None
    if (
        likelihood.missed > HOPELESS
        or (likelihood.noise.is_patterned and objective.linearised.slack)
        or likelihood.tail(objective.linearised) < _VISIBLE
    ):
        return None
    finer = encoder.with_orders(orders)
    states = finer.encode_function(
        partial(space.decode, likelihood.states), likelihood.states.frame
    )
    with suppress(DivergenceError, deadline.OutOfTimeError):
        return likelihood.restarted(
            likelihood.records,
            likelihood.smoothly_framed(finer.space, states),
            likelihood.dynamics.with_space(finer.space),
        )
    return None
