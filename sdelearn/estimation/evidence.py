"""The likelihood as a quadratic in a law's parameters, once the states are integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

RIDGE = 1e-10
"""The ridge on columns of unit length. Rounding decides directions with less curvature."""


@dataclass(frozen=True)
class Quadratic:
    """χ² = least + 2 gradientᵀ Δ + Δᵀ curvature Δ, for a change Δ of the parameters.

    Attributes:
        signal: the χ² that leaving out all of F would cost.
        count: the number of samples.
    """

    least: float
    gradient: Float[np.ndarray, " column"]
    curvature: Float[np.ndarray, "column column"]
    signal: float
    count: int

    @staticmethod
    def of(matrix: np.ndarray, count: int) -> "Quadratic":
        """Split the matrix of a quadratic form in (1, the factor on all of F, Δ)."""
        return Quadratic(matrix[0, 0], matrix[2:, 0], matrix[2:, 2:], matrix[1, 1], count)

    @staticmethod
    def of_residuals(
        residuals: Float[np.ndarray, " row"], jacobian: Float[np.ndarray, "row column"]
    ) -> "Quadratic":
        """The Gauss–Newton model, if the residuals are white noise of the size that they have."""
        count = len(residuals)
        variance = max(float(residuals @ residuals) / count, 1e-100)
        gradient, curvature = jacobian.T @ residuals / variance, jacobian.T @ jacobian / variance
        return Quadratic(count, gradient, curvature, signal=0.0, count=count)

    def __call__(self, change: np.ndarray) -> float:
        return float(self.least + change @ (2 * self.gradient + self.curvature @ change))

    @property
    def lengths(self) -> np.ndarray:
        squares = self.curvature.diagonal()
        return np.sqrt(np.where(squares > 0, squares, 1))

    def covariance(self, columns: Sequence[int]) -> Float[np.ndarray, "column column"]:
        """The covariance of some parameters, with the others held."""
        lengths = self.lengths[list(columns)]
        scale = np.outer(lengths, lengths)
        values, vectors = np.linalg.eigh(self.curvature[np.ix_(columns, columns)] / scale)
        return (vectors / (values.clip(0) + RIDGE)) @ vectors.T / scale

    def step(self, columns: Sequence[int], start: np.ndarray | None = None) -> np.ndarray:
        """The change that minimises χ² over some parameters, the others changing by `start`."""
        change = np.zeros_like(self.gradient) if start is None else start.copy()
        slope = (self.gradient + self.curvature @ change)[list(columns)]
        change[list(columns)] -= self.covariance(columns) @ slope
        return change

    def regression(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Unit columns X and a target y with χ² = ‖y − X × lengths × parameters‖² + a constant."""
        lengths = self.lengths
        squares, vectors = np.linalg.eigh(self.curvature / np.outer(lengths, lengths))
        kept = squares > 10 * RIDGE
        roots, vectors = np.sqrt(squares[kept]), vectors[:, kept]
        columns = roots[:, None] * vectors.T
        return columns, columns @ (values * lengths) - (self.gradient / lengths) @ vectors / roots


@dataclass(frozen=True)
class Linearised:
    """The likelihood near some states and parameters.

    Attributes:
        quadratic: with the likeliest common factor on all variances applied.
        process_noise_ratio: the variance of an interval's defect, over that which noise leaves in
            a snapshot.
        deviance: −2 log evidence, at the best values of the law's own parameters.
        total_count: the number of samples, glitches included.
        rigid: the linearisation without defects, where those are slight.
    """

    quadratic: Quadratic
    process_noise_ratio: float
    deviance: float
    total_count: int
    rigid: "Linearised | None" = field(default=None, kw_only=True)
