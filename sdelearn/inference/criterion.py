"""The Bayesian information criterion (Schwarz, 1978) of a law whose residuals are correlated.

The noise is an autoregression along each probe's record, and another from probe to probe in each
snapshot. Both correlations are fitted, together with a linear change of all unknowns.
"""

import math

import numpy as np
from scipy.optimize import lsq_linear, minimize_scalar

from sdelearn.estimation.evidence import RIDGE
from sdelearn.estimation.readings.noise import FLOOR
from sdelearn.estimation.readings.unknowns import NO_PRIOR
from sdelearn.inference.autoregression import Channels
from sdelearn.inference.errors import Regression

_RESOLVED = 1e-4  # share of the range below which two laws may differ only by their meshes
_SPAN = (-1.0, 4.0)  # bounds on artanh of a correlation
_START = 2  # penalty for each fitted value of a start, as in the search


def information_criterion(regression: Regression) -> float:
    """−2 log likelihood in the user's units, plus log n for each constant that the readings set."""
    deviance, places = _Deviance(regression), [0.0, 0.0]
    least = deviance(*places)
    for axis in (0, 1, 0) if deviance.across.follows.any() else (0,):

        def along(place: float, axis: int = axis) -> float:
            return deviance(*(place if n == axis else own for n, own in enumerate(places)))

        found = minimize_scalar(along, bounds=_SPAN, options={"xatol": 1e-3})
        if found.fun < least:
            least, places[axis] = found.fun, found.x
    problem = regression.misfit.problem
    unknowns, by_priors = problem.unknowns, regression.stated @ regression.inverse.diagonal()
    count = len(unknowns.names) + problem.instrument.free.sum() - by_priors
    return float(least + count * math.log(len(regression.rows)) + _START * len(unknowns.guesses))


class _Deviance:
    """The deviance at given correlations, minimised over a linear change of the unknowns."""

    def __init__(self, regression: Regression) -> None:
        self.regression, misfit, rows = regression, regression.misfit, regression.rows
        table, unknowns = misfit.problem.table, misfit.problem.unknowns
        self.order = np.argsort(rows)  # the table's own: by column, snapshot and then position
        together = table.snapshots[rows] * len(table.ranges) + table.columns[rows]
        self.across = Channels(np.diff(together[self.order], prepend=-1) == 0)
        self.columns = np.c_[regression.slopes, regression.residuals].T
        ranges = np.square(table.ranges[table.columns] * misfit.residuals.weights)[rows].sum()
        self.unresolved = _RESOLVED**2 * ranges
        self.white = regression.residuals @ regression.residuals + FLOOR**2 * ranges
        self.room = np.outer([-np.inf, np.inf], regression.lengths)
        self.room[:, : len(unknowns)] = misfit.room + [[-RIDGE], [RIDGE]] * abs(misfit.room).sum(0)
        self.room[:, : len(unknowns)] *= regression.lengths[: len(unknowns)]
        # Each prior is one more reading, which no correlation touches.
        priors = np.c_[np.diag(np.sqrt(regression.weak)), np.zeros(len(regression.weak))]
        for n, prior in enumerate(unknowns.priors):
            if prior != NO_PRIOR:
                priors[n, n] = 1 / prior.deviation / regression.lengths[n]
                priors[n, -1] = (misfit.values[n] - prior.mean) / prior.deviation
        self.priors = priors

    def __call__(self, in_time: float, in_space: float) -> float:
        filters = (self.regression.records, math.tanh(in_time)), (self.across, math.tanh(in_space))
        white = filters[0][0].whitened(self.columns, filters[0][1])[:, self.order]
        white = filters[1][0].whitened(white, filters[1][1])
        step = np.r_[self._step(white), 1]
        gains = (1 + own.follows.mean() * 2 * rho**2 / (1 - rho**2) for own, rho in filters)
        squares = np.square(step @ white).sum() + self.unresolved * math.prod(gains)
        return float(
            self.regression.misfit.residuals.deviance
            + white.shape[1] * math.log(squares / self.white)
            + sum(own.follows.sum() * math.log(1 - rho**2) for own, rho in filters)
            + np.square(self.priors @ step).sum()
        )

    def _step(self, white: np.ndarray) -> np.ndarray:
        if len(white) == 1:
            return np.zeros(0)
        gram = white @ white.T * white.shape[1] / (white[-1] @ white[-1] + self.unresolved)
        gram += self.priors.T @ self.priors
        root = np.linalg.cholesky(gram + RIDGE * np.diag(gram.diagonal() + 1)).T
        return np.asarray(lsq_linear(root[:, :-1], -root[:, -1], self.room, "bvls").x)
