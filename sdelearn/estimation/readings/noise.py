"""Gaussian noise with one unknown level for each column, and readings that may be censored."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import erfcx, log_ndtr, ndtri_exp

from sdelearn.estimation.readings.table import ReadingTable

FLOOR = 1e-6
"""The least noise level, relative to a column's range, since solves are no more accurate."""

_MOST_ROUNDS = 100  # Newton steps on the noise levels under censoring


@dataclass(frozen=True, eq=False)
class Residuals:
    """The likelihood near a model, as least squares: χ² ≈ ‖values + weights × change‖².

    A censored reading counts by the chance of lying beyond its limit (Tobin, 1958).

    Attributes:
        levels: the likeliest standard deviation of each column, or the factor on stated ones.
        deviance: −2 log likelihood, at those levels.
    """

    values: Float[np.ndarray, " reading"]
    weights: Float[np.ndarray, " reading"]
    levels: Float[np.ndarray, " column"]
    deviance: float

    @staticmethod
    def of(
        table: ReadingTable, model: np.ndarray, used: Bool[np.ndarray, " reading"]
    ) -> "Residuals":
        """The residuals of `model` at the likeliest levels; readings not `used` have no weight."""
        count, censored = len(table.ranges), used & (table.sides != 0)
        misses = np.where(used & ~censored, model - table.values, 0) / table.spreads
        squares = np.bincount(table.columns, misses**2, count)
        exact = np.bincount(table.columns, used & ~censored, count)
        squares += exact * (FLOOR * table.ranges / table.typical_spreads) ** 2
        levels = np.sqrt((squares + (exact == 0)) / exact.clip(1))
        own, sides = table.columns[censored], table.sides[censored]
        margins = sides * (model - table.limits)[censored] / table.spreads[censored]
        for _ in range(_MOST_ROUNDS * censored.any()):
            # Newton's method in 1/level, in which the likelihood is concave.
            z = margins / levels[own]
            hazard = _hazard(z)
            slope = exact - squares / levels**2 + np.bincount(own, hazard * z, count)
            bend = (
                exact + squares / levels**2 + np.bincount(own, hazard * (z + hazard) * z * z, count)
            )
            levels = levels / (change := 1 + (slope / bend.clip(1)).clip(-0.5))
            if abs(change - 1).max() < 1e-8:
                break
        weights = used / (table.spreads * levels[table.columns])
        values, z = misses / levels[table.columns], margins / levels[own]
        deviance = (2 * exact * np.log(levels) + squares / levels**2).sum() - 2 * log_ndtr(z).sum()
        hazard = _hazard(z)
        roots = np.sqrt((hazard * (z + hazard)).clip(np.finfo(float).tiny, 1))
        values[censored] = -sides * hazard / roots
        weights[censored] *= roots
        return Residuals(values, weights, levels, float(deviance))

    def imputed(self, table: ReadingTable, model: np.ndarray) -> Float[np.ndarray, " reading"]:
        """The residuals, with censored readings drawn at random from beyond their limits."""
        values, censored = self.values.copy(), (table.sides != 0) & (self.weights > 0)
        sides, scales = (
            table.sides[censored],
            (table.spreads * self.levels[table.columns])[censored],
        )
        chances = log_ndtr(sides * (model - table.limits)[censored] / scales)
        draws = np.random.default_rng(0).exponential(size=len(sides))
        values[censored] = sides * ndtri_exp(chances - draws)
        return values


def _hazard(z: np.ndarray) -> np.ndarray:
    """φ(z) / Φ(z)."""
    return np.asarray(np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2)))
