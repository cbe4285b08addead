"""Fitting on a mesh whose error is far below the error bars."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from sdelearn import deadline
from sdelearn.calibration.starts import MOST_STEPS
from sdelearn.calibration.variants import initial_fit, made_identifiable
from sdelearn.discretisation.refinement import refine
from sdelearn.estimation.estimate import estimate
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.inference.errors import Regression

SHARE = 0.2
"""The discretisation error allowed, as a share of a constant's error bar and of the noise."""

_DIGITS = 1e-5  # relative accuracy beyond which no more is asked, however clean the data
_CHEAP = 1e5  # work below which a solve takes negligible time
_FOR_SLOPES = 0.05  # factor on `SHARE` for cheap solves, as slopes are less accurate than readings
_MOST_REFITS = 8  # rounds of refining and refitting

Returned = TypeVar("Returned")


@dataclass(frozen=True, eq=False)
class RefinedFit:
    """A fit on the mesh at which refinement stopped.

    `excess` is the discretisation's error over its tolerance. It is above 1 if a finer mesh would
    have cost too much.
    """

    fit: Fit[Misfit]
    regression: Regression
    excess: float


def refine_fit(
    fit: Fit[Misfit], before: RefinedFit | None = None
) -> Generator[Fit[Misfit], None, RefinedFit]:
    """Refine the mesh and carry on the fit by turns, and yield each iterate.

    Args:
        before: a refined fit on the same mesh to slightly different readings, if there is one.
    """
    fit, excess, last = made_identifiable(fit), math.inf, False
    for remaining in reversed(range(_MOST_REFITS)):
        if not fit.converged:
            for fit in estimate(fit.objective, MOST_STEPS):  # noqa: B020
                yield fit
        misfit, regression = fit.objective, Regression(fit.objective)
        if before and (2 * misfit.residuals.levels > before.fit.objective.residuals.levels).all():
            return RefinedFit(fit, regression, before.excess)
        if last or deadline.passed() or not remaining:
            return RefinedFit(fit, regression, excess if last else math.inf)
        solved_on = partial(misfit.on, linearised=False)
        mesh, excess = refine(misfit.mesh, misfit, solved_on, _Tolerance(regression))
        if mesh is misfit.mesh:
            break
        fit, before, last = initial_fit(misfit.on(mesh)), None, excess > 1
        yield fit
    return RefinedFit(fit, regression, excess)


def run_to_end(steps: Generator[Fit[Misfit], None, Returned]) -> Returned:
    """Exhaust a generator of iterates, and return its result."""
    while True:
        try:
            next(steps)
        except StopIteration as stop:
            return stop.value


class _Tolerance:
    """The difference between the readings on two meshes, over what would matter to a fit."""

    def __init__(self, regression: Regression) -> None:
        self.regression, misfit = regression, regression.misfit
        self.count = len(misfit.problem.unknowns.names)
        lengths = misfit.problem.unknowns.lengths(misfit.values)[: self.count]
        self.bars = SHARE * regression.errors(False).stderr[: self.count] + _DIGITS * lengths

    def __call__(self, coarse: Misfit, fine: Misfit) -> float:
        regression, weights = self.regression, self.regression.misfit.residuals.weights
        table, rows = coarse.problem.table, regression.rows
        change = np.nan_to_num(fine.model - coarse.model) * weights
        shifts = abs(regression.shift(change)[: self.count]) / self.bars
        least = _DIGITS * table.ranges[table.columns[rows]] * weights[rows]
        cheap = sum(solution.work for solution in coarse.solutions) < _CHEAP
        misses = change[rows] / (SHARE * (_FOR_SLOPES if cheap else 1) + least)
        return max(shifts.max(initial=0), math.sqrt(np.square(misses).mean()))
