"""Chebyshev polynomials on a bounded interval."""

from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.spectral.bases.base import Basis, multiply, three_term_recurrence


@dataclass(frozen=True)
class Chebyshev(Basis):
    """Tₙ(y) = cos(n arccos y) on [−1, 1], orthogonal under the weight 1/√(1 − y²)."""

    name = "chebyshev"

    def evaluate(
        self, y: Float[Tensor, "*point"], derivative: int = 0
    ) -> Float[Tensor, "*point mode"]:
        # The recurrence is symmetric in √2 Tₙ, for n ≥ 1.
        links = np.where(np.arange(self.order), 0.5, 0.5**0.5)
        values = three_term_recurrence(y, torch.ones_like(y), np.zeros(self.order), links)
        scale = np.where(np.arange(self.size), 0.5**0.5, 1.0)
        derived = np.polynomial.chebyshev.chebder(np.eye(self.size), derivative)
        return multiply(values[..., : len(derived)], scale[: len(derived), None] * derived)

    def quadrature(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.polynomial.legendre.leggauss(count)
