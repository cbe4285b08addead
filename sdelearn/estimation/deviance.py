"""The likelihood as an objective, for a law whose terms are given."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from jaxtyping import Float

from sdelearn import deadline
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.parameters import limits_of, with_parameters
from sdelearn.errors import DivergenceError
from sdelearn.estimation.conditional import ConditionalLikelihood
from sdelearn.estimation.encoded_data import SLIGHT, EncodedData
from sdelearn.estimation.estimate import estimate
from sdelearn.estimation.evidence import Linearised, Quadratic
from sdelearn.estimation.likelihood import Likelihood
from sdelearn.estimation.marginal import MarginalLikelihood
from sdelearn.estimation.objective import Fit, Objective
from sdelearn.estimation.sharing import ALONE, Share
from sdelearn.spectral import State
from sdelearn.symbolic.terms import Summand

_SETTLED = 0.25  # χ² of a step that counts as converged: half a standard error
_TO_BOUND = 0.95  # share of the way to a bound that one step may go
_EXACT = 1e-6  # relative change of F below which a fit of clean data has converged
# Relative defect that a step may leave through its nonlinearity; the next step removes it.
_TOLERATED_DEFECT = 0.3


def likelihood_of(
    encoded: EncodedData, starts: State, dynamics: EquationDynamics, share: Share = ALONE
) -> Likelihood:
    """The likelihood of a law: conditional on the states if snapshots fix those, else marginal.

    The conditional one needs only a few intervals, which are not worth sharing among ranks.

    """
    if encoded.fixes_states:
        return ConditionalLikelihood(encoded.records, starts, dynamics)
    return MarginalLikelihood(encoded.records, starts, dynamics, share=share)


@dataclass(frozen=True, eq=False)
class Deviance(Objective):
    """A likelihood with its linearisation, in its parameters and in further summands.

    Attributes:
        onward: the further summands of the linearisation after a step.
        last_step, last_length: the step that led here, and the factor on it.
    """

    likelihood: Likelihood
    linearised: Linearised
    further: Sequence[Summand]
    onward: Sequence[Summand] = ()
    last_step: Float[np.ndarray, " parameter"] | None = None
    last_length: float = 1.0

    @staticmethod
    def at(likelihood: Likelihood, further: Sequence[Summand] = ()) -> "Deviance":
        return Deviance(likelihood, likelihood.linearise(further), further, further)

    @property
    def parameters(self) -> Float[np.ndarray, " parameter"]:
        return self.likelihood.parameters

    @property
    def quadratic(self) -> Quadratic:
        return self.linearised.quadratic

    @property
    def room(self) -> Float[np.ndarray, "2 parameter"]:
        return limits_of(self.likelihood.dynamics, self.likelihood.numbers) - self.parameters

    @property
    def least_damping(self) -> Float[np.ndarray, " parameter"]:
        """A weak damping for parameters of order one, which only holds what the data leave open."""
        return 1 / (1 + self.parameters**2)

    @property
    def freedom(self) -> float:
        """The degrees of freedom of the covariance, by Satterthwaite's approximation.

        A correlation ρ that is estimated from n samples gives the logarithm of a slow signal's
        variance the variance 2/ν, with ν = n (1 − ρ)/(3 + ρ).
        """
        noise, count = self.likelihood.noise, self.quadratic.count - len(self.parameters)
        lags = [own[0] for own in noise.correlations if own]
        if noise.correlation_time:
            interval = float(self.likelihood.transitions.times.diff().median())
            lags.append(math.exp(-interval / noise.correlation_time))
        return max(count * min(((1 - lag) / (3 + lag) for lag in lags), default=1), 1)

    def moved(self, step: Float[np.ndarray, " parameter"]) -> Self:
        """The objective after as much of the step as is safe. The states move in any case."""
        length = self._secant(step)
        change = np.pad(step, (0, len(self.further)))
        for share in (1, 1 / 3, 1 / 10, 0):
            if reached := self.with_law(share * change, self.law(length * share * step), length):
                linearised = reached.linearise(self.onward)
                return type(self)(reached, linearised, self.onward, self.onward, step, length)
        raise DivergenceError("The law blows up between two snapshots.")

    def is_minimum(self, gain: float, before: Self | None) -> bool:
        """Whether the step that led here, and the next, change nothing that the data resolve."""
        if before is None:
            return False
        noise, defect = self.likelihood.noise, self.likelihood.relative_defect
        if noise.is_clean:  # what is left is no noise, and has no settled size
            least = max(_EXACT, defect / 30, min(defect / 3, SLIGHT / 30)) ** 2
            return gain < max(_SETTLED, least * self.quadratic.signal)
        # Convergence needs the process noise to stay within one decade, and the noise to settle.
        ratios = before.linearised.process_noise_ratio, self.linearised.process_noise_ratio
        steady = max(ratios) <= 11 * min(ratios) and noise.resembles(before.likelihood.noise)
        joined = ratios[1] or defect < _TOLERATED_DEFECT / 10
        return bool(steady and joined) and gain < _SETTLED * (1 if not ratios[1] else 10)

    def law(self, change: Float[np.ndarray, " column"]) -> EquationDynamics:
        """The law with its parameters changed, as far as their bounds allow."""
        own = change[: len(self.parameters)].clip(*(_TO_BOUND * self.room))
        likelihood = self.likelihood
        return with_parameters(likelihood.dynamics, self.parameters + own, likelihood.numbers)

    def with_law(
        self, change: Float[np.ndarray, " column"], dynamics: EquationDynamics, length: float = 1.0
    ) -> Likelihood | None:
        """The likelihood after a change of law; None if its defects far exceed the present ones."""
        reached = self.likelihood.moved(self.linearised, change.tolist(), dynamics, length)
        limit = max(1.5 * self.likelihood.relative_defect, _TOLERATED_DEFECT)
        return reached if reached is not None and reached.relative_defect < limit else None

    def _secant(self, step: Float[np.ndarray, " parameter"]) -> float:
        """The secant method's factor on a step, which speeds up steps that oscillate or creep."""
        if (last := self.last_step) is None:
            return 1.0
        curvature = self.quadratic.curvature[: len(step), : len(step)]
        ratio = float(step @ curvature @ last) / (float(last @ curvature @ last) + 1e-300)
        longest = (
            3.0 if self.likelihood.noise.is_clean and self.likelihood.relative_defect < 0.1 else 1.0
        )
        return min(max(self.last_length / max(1 - ratio, 1e-3), 0.5), longest)


def descent(
    start: Deviance, most_steps: int, further: Sequence[Summand] | None = None
) -> Iterator[Fit[Deviance]]:
    """Yield the iterates of `estimate`, the last linearised in `further` (default: the start's).

    On a large grid each further summand costs a solve, so the steps before the last omit them.
    """
    further = start.further if further is None else further
    onward = () if start.likelihood.is_large else further
    for fit in estimate(replace(start, onward=onward), most_steps):
        yield fit
    if fit.objective.further is not further:
        with suppress(DivergenceError, deadline.OutOfTimeError):
            linearised = fit.objective.likelihood.linearise(further)
            yield replace(
                fit, objective=replace(fit.objective, linearised=linearised, further=further)
            )


def descended(
    start: Deviance, most_steps: int, further: Sequence[Summand] | None = None
) -> Fit[Deviance]:
    """The last iterate of `descent`."""
    return deque(descent(start, most_steps, further), maxlen=1)[0]
