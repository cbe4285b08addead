"""A misfit on the surface where one constant, fitted or derived, has a given value."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float

from sdelearn.errors import DivergenceError
from sdelearn.estimation.estimate import solve_symmetric
from sdelearn.estimation.evidence import RIDGE, Quadratic
from sdelearn.estimation.objective import Objective
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.inference.derived import Derived

_MOST_CORRECTIONS = 40  # Newton steps that restore the constraint
_FAIR = 1000  # rise of the deviance, in tolerances, up to which the first predictor is kept
_TO_BOUND = 0.9  # share of the way to a bound that one correction may go


@dataclass(frozen=True, eq=False)
class ConstrainedMisfit(Objective):
    """A misfit under the constraint that `formula` keeps its value.

    The unknown `pivot` is solved for from the constraint, and the others are the parameters.

    Attributes:
        tolerance: the χ² that is not worth a step.
    """

    misfit: Misfit
    formula: Derived
    pivot: int
    tolerance: float

    @property
    def parameters(self) -> np.ndarray:
        return np.delete(self.misfit.values, self.pivot)

    @cached_property
    def value(self) -> float:
        return self._linearised(self.misfit.values)[0]

    @cached_property
    def quadratic(self) -> Quadratic:
        whole, tangents = self.misfit.quadratic, self._tangents
        curvature = tangents.T @ whole.curvature @ tangents
        return replace(whole, gradient=whole.gradient @ tangents, curvature=curvature)

    @property
    def room(self) -> np.ndarray:
        return np.delete(self.misfit.room, self.pivot, 1)

    @property
    def least_damping(self) -> np.ndarray:
        return np.delete(self.misfit.least_damping, self.pivot)

    def moved(self, step: np.ndarray) -> Self | None:
        with suppress(DivergenceError):
            other = self._at(
                self.value,
                self.misfit.problem.unknowns.moved(self.misfit.values, self._tangents @ step),
            )
            if other.misfit.deviance < self.misfit.deviance:
                return other
        return None

    def is_minimum(self, gain: float, before: Self | None) -> bool:
        return gain < self.tolerance

    def continued(self, value: float, change: float) -> Self:
        """The misfit at another value, from a predictor step along the valley of χ².

        The valley is taken to be straight in the unknowns' charts or, failing that, in their
        values.

        Raises:
            DivergenceError: if no constants give that value, or there is no solution for them.
        """
        misfit, lengths = self.misfit, self.misfit.quadratic.lengths
        curvature = misfit.quadratic.curvature + np.diag(misfit.least_damping)
        curvature = curvature / np.outer(lengths, lengths) + RIDGE * np.eye(len(lengths))
        gradient = self._linearised(misfit.values)[1]
        valley = solve_symmetric(curvature, gradient / lengths) / lengths
        if not gradient @ valley > 0:
            raise DivergenceError("No constant changes it.")
        valley, unknowns, found = valley / (gradient @ valley), misfit.problem.unknowns, []
        aims = (
            unknowns.moved(misfit.values, valley * change),
            misfit.values + valley * (value - self.value),
        )
        for aim in aims:
            with suppress(DivergenceError):
                found.append(self._at(value, aim))
                if found[0].misfit.deviance < misfit.deviance + _FAIR * self.tolerance:
                    break
        if not found:
            raise DivergenceError("There is no solution with this value.")
        return min(found, key=lambda one: one.misfit.deviance)

    @cached_property
    def _tangents(self) -> Float[np.ndarray, "unknown parameter"]:
        gradient, tangents = (
            self._linearised(self.misfit.values)[1],
            np.eye(len(self.misfit.values)),
        )
        tangents[self.pivot] = -gradient / gradient[self.pivot]
        return np.delete(tangents, self.pivot, 1)

    def _linearised(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        return self.formula.linearised(self.misfit.problem.unknowns.names, values)

    def _at(self, value: float, aim: np.ndarray) -> Self:
        """The misfit near `aim`, with the pivot solved by Newton's method to give `value`."""
        misfit, unknowns, pivot = self.misfit, self.misfit.problem.unknowns, self.pivot
        before, ends = misfit.values, unknowns.ends(misfit.values)
        values = _within(before, aim, ends)
        for _ in range(_MOST_CORRECTIONS):
            own, gradient = self._linearised(values)
            if not gradient[pivot]:
                break
            aim = values.copy()
            aim[pivot] += (value - own) / gradient[pivot]
            if abs(aim - values)[pivot] <= 1e-12 * unknowns.lengths(values)[pivot]:
                return replace(
                    self, misfit=Misfit(misfit.problem, misfit.mesh, aim, misfit.readout)
                )
            values = _within(values, aim, ends)
        raise DivergenceError("No constants give this value.")


def _within(values: np.ndarray, aim: np.ndarray, ends: np.ndarray) -> np.ndarray:
    inside = (ends[0] < aim) & (aim < ends[1])
    if not np.isfinite(aim).all():
        raise DivergenceError("A constant overflows.")
    return np.where(inside, aim, values + _TO_BOUND * (aim.clip(*ends) - values))
