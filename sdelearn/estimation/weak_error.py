"""What the weak form of a law misses, as a function of the constants inside its terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float

from sdelearn.estimation.evidence import Quadratic
from sdelearn.estimation.objective import Objective

_STEP = 1e-6  # relative finite-difference step in a constant
_SETTLED = 1e-6  # predicted relative gain in the squared error that counts as converged

Residuals = Callable[[Float[np.ndarray, " parameter"]], Float[np.ndarray, " row"]]


@dataclass(frozen=True, eq=False)
class WeakError(Objective):
    """The weak form's squared residual, as an objective in the constants inside terms.

    Attributes:
        function: the residuals, with the constants that multiply terms at their best.
        sizes: the magnitudes of the constants at the start.
    """

    function: Residuals
    limits: Float[np.ndarray, "2 parameter"]
    sizes: Float[np.ndarray, " parameter"]
    values: Float[np.ndarray, " parameter"]
    residuals: Float[np.ndarray, " row"]

    @staticmethod
    def at(function: Residuals, limits: np.ndarray, values: np.ndarray) -> "WeakError":
        return WeakError(function, limits, abs(values), values, function(values))

    @property
    def error(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def parameters(self) -> Float[np.ndarray, " parameter"]:
        return self.values

    @cached_property
    def quadratic(self) -> Quadratic:
        low, high = self.limits - self.values
        steps = _STEP * self._reach * np.where(high >= -low, 1, -1)  # away from the nearer bound
        changes = [self.function(self.values + step) - self.residuals for step in np.diag(steps)]
        return Quadratic.of_residuals(self.residuals, np.transpose(changes) / steps)

    @property
    def room(self) -> Float[np.ndarray, "2 parameter"]:
        """The bounds on a step, which at most doubles a constant, as these act nonlinearly."""
        return (self.limits - self.values).clip(-self._reach, self._reach)

    def moved(self, step: Float[np.ndarray, " parameter"]) -> Self | None:
        values = self.values + step
        moved = replace(self, values=values, residuals=self.function(values))
        return moved if moved.error < self.error else None

    def is_minimum(self, gain: float, before: Self | None) -> bool:
        return gain < _SETTLED * len(self.residuals)

    @property
    def _reach(self) -> Float[np.ndarray, " parameter"]:
        return np.maximum(abs(self.values), self.sizes)
