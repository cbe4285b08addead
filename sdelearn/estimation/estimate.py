"""The one Gauss–Newton loop: Levenberg–Marquardt within bounds."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from jaxtyping import Float
from scipy import linalg

from sdelearn import deadline
from sdelearn.errors import DivergenceError
from sdelearn.estimation.evidence import RIDGE
from sdelearn.estimation.objective import AnyObjective, Fit, Objective

_TO_BOUND = 0.95  # share of the way to a bound that one step may go
_DAMPINGS = (0.0, 1e-3, 1e-2, 1e-1, 1.0, 1e1, 1e2, 1e3)  # relative to the diagonal


def estimate(objective: AnyObjective, most_steps: int) -> Iterator[Fit[AnyObjective]]:
    """Minimise an objective by Levenberg–Marquardt steps, and yield the start and each iterate.

    It ends at a minimum, after `most_steps`, when no step helps, or at the deadline. Only the first
    of these leaves a last fit that has converged.
    """
    fit, level = _fit(objective, None), 0
    yield fit
    with suppress(deadline.OutOfTimeError, DivergenceError):
        for _ in range(most_steps):
            if fit.converged:
                return
            before, moved = fit.objective, None
            while moved is None:
                if level == len(_DAMPINGS):
                    return
                deadline.check()
                moved = before.moved(_step(before, _DAMPINGS[level]) if level else fit.step)
                level += moved is None
            fit, level = _fit(moved, before), max(level - 1, 0)
            yield fit


def minimise(objective: AnyObjective, most_steps: int) -> Fit[AnyObjective]:
    """The last iterate of `estimate`."""
    return deque(estimate(objective, most_steps), maxlen=1)[0]


def _fit(objective: AnyObjective, before: AnyObjective | None) -> Fit[AnyObjective]:
    """The iterate at an objective, with its undamped step and the test of convergence."""
    step = _step(objective, 0.0)
    gain = float(step @ objective.quadratic.curvature[: len(step), : len(step)] @ step)
    return Fit(objective, step, objective.is_minimum(gain, before))


def _step(objective: Objective, damping: float) -> Float[np.ndarray, " parameter"]:
    """The damped Gauss–Newton step within the bounds, by an active-set method.

    A parameter that would pass a bound goes most of the way, and the others adjust to that.
    """
    quadratic, (low, high) = objective.quadratic, objective.room
    own = slice(len(low))
    lengths = quadratic.lengths[own]
    curvature = quadratic.curvature[own, own] / np.outer(lengths, lengths)
    curvature += np.diag(damping + RIDGE + objective.least_damping / lengths**2)
    step, free = np.zeros(len(low)), np.ones(len(low), bool)
    while free.any():
        slope = quadratic.gradient[own] / lengths + curvature @ (step * lengths)
        step[free] -= solve_symmetric(curvature[np.ix_(free, free)], slope[free]) / lengths[free]
        if not (passed := free & ((step < low) | (step > high))).any():
            break
        step[passed] = _TO_BOUND * step.clip(low, high)[passed]
        free &= ~passed
    return step


def solve_symmetric(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve matrix × x = right by Cholesky's method, or by clipped eigenvalues if that fails."""
    if not np.isfinite(matrix).all():
        raise DivergenceError("The law's derivatives overflow on these data.")
    try:
        return linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), right)
    except linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors / values.clip(RIDGE)) @ (vectors.T @ right)
