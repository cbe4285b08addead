"""Noise that is correlated from each reading of a probe to its next: an autoregression, AR(1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg

from sdelearn.estimation.evidence import RIDGE

_CORRELATIONS = np.tanh(np.arange(-20, 81) / 20)
_DRAWS = 7  # quantiles of the posterior


@dataclass(frozen=True, eq=False)
class Records:
    """Readings in the order of their channel, and then of time.

    Attributes:
        follows: whether a reading continues the channel of the one before it.
    """

    follows: Bool[np.ndarray, " reading"]

    def whitened(self, values: np.ndarray, correlation: float) -> np.ndarray:
        """Noise of variance 1 with that correlation becomes white."""
        diagonal, below = self._bands(correlation)
        return np.asarray(diagonal * values + below * np.roll(values, 1))

    def covariance(self, sums: Float[np.ndarray, "reading sum"], correlation: float) -> np.ndarray:
        """Of weighted sums of such noise."""
        diagonal, below = self._bands(correlation)
        root = linalg.solve_banded((0, 1), np.array([below, diagonal]), sums, check_finite=False)
        return np.asarray(root.T @ root)

    def _bands(self, correlation: float) -> tuple[np.ndarray, np.ndarray]:
        innovation = np.sqrt(1 - correlation**2)
        return np.where(self.follows, 1 / innovation, 1), -correlation / innovation * self.follows


@dataclass(frozen=True, eq=False)
class Memory:
    """Equally likely correlations, and the variance that goes with each."""

    correlations: np.ndarray
    variances: np.ndarray

    @staticmethod
    def of(records: Records, slopes: np.ndarray, residuals: np.ndarray, freedom: float) -> "Memory":
        """By restricted likelihood, with a flat prior.

        A fit absorbs the slow part of the noise, so the residuals' own correlation is too low.
        This likelihood allows for that (Patterson and Thompson, 1971).
        """
        columns, follows = np.c_[slopes, residuals], records.follows
        later, earlier = columns[follows], columns[np.roll(follows, -1)]
        cross, rho = later.T @ earlier, _CORRELATIONS[:, None, None]
        pairs = later.T @ later - rho * (cross + cross.T) + rho**2 * (earlier.T @ earlier)
        grams = columns[~follows].T @ columns[~follows] + pairs / (1 - rho**2)
        sizes = np.einsum("rii->ri", grams) + np.finfo(float).tiny
        grams += (RIDGE * sizes)[:, None] * np.eye(len(cross))
        pivots = np.einsum("rii->ri", np.linalg.cholesky(grams)) ** 2
        deviance = freedom * np.log(pivots[:, -1]) + np.log(pivots[:, :-1]).sum(1)
        deviance += (follows.sum() - 2) * np.log(1 - _CORRELATIONS**2)  # with the grid's density
        weights = np.exp((deviance.min() - deviance) / 2).cumsum()
        drawn = np.searchsorted(weights / weights[-1], (np.arange(_DRAWS) + 0.5) / _DRAWS)
        return Memory(_CORRELATIONS[drawn] * follows.any(), pivots[drawn, -1] / freedom)

    @cached_property
    def correlation(self) -> float:
        return float(np.median(self.correlations))

    @property
    def is_evident(self) -> bool:
        return bool(self.correlation > 2 * np.ptp(self.correlations) + 0.05)
