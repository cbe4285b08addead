"""Least squares on forecasts, for a law that is only approximate.

The likelihood of a wrong law is wrong too, and it weights the fine detail that such a law misses
most. So its constants are those whose forecasts come closest to the samples (the output-error
method; Ljung, 1999), and their errors come from the scatter between blocks of samples.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float

from sdelearn import deadline
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.parameters import (
    EndNumber,
    limits_of,
    parameters_of,
    with_parameters,
)
from sdelearn.errors import DivergenceError
from sdelearn.estimation.evidence import Quadratic
from sdelearn.estimation.forecasts import Forecasts
from sdelearn.estimation.objective import NEGLIGIBLE, Objective

MOST_STEPS = 12  # Gauss–Newton steps of a fit
_STEP = 1e-5  # relative finite-difference step in a parameter
_SETTLED = 1e-3  # relative gain in the squared error below which a fit has converged
_LEAST_DAMPING = 1e-6  # relative to the curvature: about the error of the finite differences
_SOLVER_ERROR = 0.03  # error allowed to the solver, relative to the forecasts' own
_MOST_SUBSTEPS = 128  # per interval


@dataclass(frozen=True, eq=False)
class OutputError(Objective):
    """The errors of a law's forecasts in a spectral space.

    Attributes:
        numbers: the boundary conditions' numbers that are parameters too.
        origin: the objective before the last step, if that gained little. Its Jacobian is reused.
    """

    forecasts: Forecasts
    dynamics: EquationDynamics
    residuals: Float[np.ndarray, " sample"]
    substeps: int
    numbers: tuple[EndNumber, ...] = ()
    origin: "OutputError | None" = None

    @staticmethod
    def of(forecasts: Forecasts, dynamics: EquationDynamics, substeps: int = 1) -> "OutputError":
        """The objective, with enough substeps that the solver errs far less than the law."""
        coarse = None
        while substeps <= _MOST_SUBSTEPS:
            fine = None
            with suppress(DivergenceError):
                fine = forecasts.residuals(dynamics, substeps)
            if coarse is not None and fine is not None and _agree(coarse, fine):
                return OutputError(forecasts, dynamics, coarse, substeps // 2)
            coarse, substeps = fine, 2 * substeps
        raise DivergenceError("The law's forecasts blow up.")

    @property
    def error(self) -> float:
        return float(self.residuals @ self.residuals) + 1e-300

    @property
    def unexplained(self) -> float:
        """The share of the change that the forecasts miss, beyond the snapshots' own error."""
        floor = self.forecasts.floor
        return math.sqrt(
            max(self.error - floor, 0) / max(self.forecasts.persistence - floor, 1e-300)
        )

    @cached_property
    def parameters(self) -> Float[np.ndarray, " parameter"]:
        return parameters_of(self.dynamics, self.numbers)

    @cached_property
    def jacobian(self) -> Float[np.ndarray, "sample parameter"]:
        """The finite-difference Jacobian; a column is 0 if its step makes the forecasts blow up."""
        columns = np.zeros((len(self.residuals), len(self.parameters)))
        for number, step in enumerate(np.diag(_STEP * np.maximum(abs(self.parameters), 1))):
            with suppress(DivergenceError):
                moved = self._after(step, self.substeps)
                columns[:, number] = (moved.residuals - self.residuals) / step[number]
        return columns

    @cached_property
    def quadratic(self) -> Quadratic:
        """The Gauss–Newton model, as if the residuals were white noise."""
        return Quadratic.of_residuals(self.residuals, (self.origin or self).jacobian)

    @property
    def room(self) -> Float[np.ndarray, "2 parameter"]:
        return limits_of(self.dynamics, self.numbers) - self.parameters

    @property
    def least_damping(self) -> Float[np.ndarray, " parameter"]:
        return _LEAST_DAMPING * self.quadratic.curvature.diagonal()

    def moved(self, step: Float[np.ndarray, " parameter"]) -> Self | None:
        for substeps in self.substeps, min(4 * self.substeps, _MOST_SUBSTEPS):
            with suppress(DivergenceError):
                if not (moved := self._after(step, substeps)).error < self.error:
                    return None
                slight = moved.error > (1 - _SETTLED) * self.error
                return replace(moved, origin=self) if slight else moved
        return None

    def is_minimum(self, gain: float, before: Self | None) -> bool:
        return gain < NEGLIGIBLE or (before is not None and before is self.origin)

    def resolved(self) -> Self:
        """The same objective with more substeps, if a law that has moved needs them."""
        with suppress(DivergenceError, deadline.OutOfTimeError):
            substeps = self.substeps
            if not _agree(self.residuals, self.forecasts.residuals(self.dynamics, 2 * substeps)):
                finer = OutputError.of(self.forecasts, self.dynamics, 2 * substeps)
                return replace(
                    self, residuals=finer.residuals, substeps=finer.substeps, origin=None
                )
        return self

    @property
    def freedom(self) -> int:
        """The degrees of freedom of `covariance`."""
        return max(len(np.unique(self.forecasts.blocks)) - len(self.parameters), 1)

    def covariance(self) -> Float[np.ndarray, "parameter parameter"]:
        """A sandwich estimate (Liang and Zeger, 1986), and what white noise would add."""
        jacobian, blocks = (self.origin or self).jacobian, self.forecasts.blocks
        white = self.quadratic.covariance(range(len(self.parameters)))
        scores = np.zeros((blocks.max() + 1, len(white)))
        np.add.at(scores, blocks, jacobian * self.residuals[:, None])
        shifts = scores @ white * (len(self.residuals) / self.error)
        return len(np.unique(blocks)) / self.freedom * shifts.T @ shifts + white

    def _after(self, step: np.ndarray, substeps: int) -> Self:
        law = with_parameters(self.dynamics, self.parameters + step, self.numbers)
        residuals = self.forecasts.residuals(law, substeps)
        return replace(self, dynamics=law, residuals=residuals, substeps=substeps, origin=None)


def _agree(coarse: np.ndarray, fine: np.ndarray) -> bool:
    return bool(np.linalg.norm(fine - coarse) <= _SOLVER_ERROR * np.linalg.norm(fine))
