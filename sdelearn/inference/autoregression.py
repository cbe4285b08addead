"""Noise that is correlated from each reading of a probe to its next: an autoregression, AR(1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg

from sdelearn.estimation.evidence import RIDGE

_GRID = 20  # grid points per unit of artanh ρ
_CORRELATIONS = np.tanh(np.arange(-_GRID, 4 * _GRID + 1) / _GRID)
_DRAWS = 7  # quantiles of the posterior


@dataclass(frozen=True, eq=False)
class Channels:
    """Readings in the order of their channel, and then of time.

    Attributes:
        follows: whether a reading continues the channel of the one before it.
    """

    follows: Bool[np.ndarray, " reading"]

    def whitened(self, values: np.ndarray, correlation: float) -> np.ndarray:
        """Apply the filter that makes AR(1) noise of variance 1 and this correlation white."""
        diagonal, below = self._bands(correlation)
        return np.asarray(diagonal * values + below * np.roll(values, 1, -1))

    def covariance(
        self, sums: Float[np.ndarray, "reading sum"], correlation: float | np.ndarray
    ) -> np.ndarray:
        """The covariance of weighted sums of AR(1) noise, whose correlation may vary by reading."""
        diagonal, below = self._bands(correlation)
        root = linalg.solve_banded((0, 1), np.array([below, diagonal]), sums, check_finite=False)
        return np.asarray(root.T @ root)

    def _bands(self, correlation: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        innovation = np.sqrt(1 - correlation**2)
        return np.where(self.follows, 1 / innovation, 1), -correlation / innovation * self.follows


@dataclass(frozen=True, eq=False)
class Autoregression:
    """The posterior of the AR(1) correlation and the variance of the noise, as equal draws.

    Attributes:
        correlations, variances: equally likely pairs, at even odds that the noise is white.
        flat: equally likely correlations, if it is not.
    """

    correlations: np.ndarray
    variances: np.ndarray
    flat: np.ndarray

    @staticmethod
    def of(
        records: Channels, slopes: np.ndarray, residuals: np.ndarray, freedom: float
    ) -> "Autoregression":
        """The posterior from the residuals of a fit, by restricted likelihood.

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
        weights = np.exp((deviance.min() - deviance) / 2)
        # White noise is as likely beforehand as all correlations from −1 to 1 together.
        drawn, flat = (
            _quantiles(weights * (1 + 2 * _GRID * (_CORRELATIONS == 0))),
            _quantiles(weights),
        )
        correlations = _CORRELATIONS * follows.any()
        return Autoregression(correlations[drawn], pivots[drawn, -1] / freedom, correlations[flat])

    @cached_property
    def correlation(self) -> float:
        return float(np.median(self.flat))

    @property
    def is_evident(self) -> bool:
        # It must exceed twice the spread of its posterior draws, by a margin.
        return bool(self.correlation > 2 * np.ptp(self.flat) + 0.05)


def _quantiles(weights: np.ndarray) -> np.ndarray:
    return np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(_DRAWS) + 0.5) / _DRAWS)
