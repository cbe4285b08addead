"""Hermite functions on ℝ, for fields that decay like a Gaussian or exponentially."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from scipy.linalg import eigvalsh_tridiagonal
from torch import Tensor

from sdelearn.spectral.bases.base import Basis, multiply, three_term_recurrence

# exp(−y²/2) underflows just past this point, where every function up to max_order is negligible.
_REACH = 37.0


@dataclass(frozen=True)
class Hermite(Basis):
    """Ĥₙ(y) = Hₙ(y) exp(−y²/2) / √(2ⁿ n! √π), orthonormal in L²(ℝ)."""

    name = "hermite"
    domain = (-math.inf, math.inf)

    def evaluate(
        self, y: Float[Tensor, "*point"], derivative: int = 0
    ) -> Float[Tensor, "*point mode"]:
        values = _functions(y, self.size + derivative)
        if not derivative:
            return values
        links = _links(self.size + derivative)
        step = np.diag(links, 1) - np.diag(links, -1)
        return multiply(values, np.linalg.matrix_power(step, derivative)[:, : self.size])

    def quadrature(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        nodes = eigvalsh_tridiagonal(np.zeros(count), _links(count))
        nodes = nodes[np.abs(nodes) < _REACH]
        # Christoffel's formula gives the weights with exp(y²) already folded in.
        return nodes, 1 / _functions(torch.from_numpy(nodes), count).square().sum(-1).numpy()


def _links(size: int) -> np.ndarray:
    return np.sqrt(np.arange(1, size) / 2)


def _functions(y: Tensor, size: int) -> Tensor:
    envelope = math.pi**-0.25 * torch.exp(-0.5 * y * y)
    return three_term_recurrence(y, envelope, np.zeros(size - 1), _links(size))
