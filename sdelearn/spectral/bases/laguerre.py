"""Generalized Laguerre functions on a half line."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from scipy.linalg import eigvalsh_tridiagonal
from torch import Tensor

from sdelearn.errors import InputError
from sdelearn.spectral.bases.base import Basis, multiply, three_term_recurrence

# exp(−y/2) underflows just past this point, where every function up to max_order is negligible.
_REACH = 1380.0


@dataclass(frozen=True)
class Laguerre(Basis):
    """Lₙ^α(y) exp(−y/2), scaled to be orthonormal on y ≥ 0 under the weight y^α."""

    alpha: float = 0.0

    name = "laguerre"
    domain = (0.0, math.inf)
    max_order = 255

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.alpha > -1:
            raise InputError(f"Laguerre functions need α > −1, not {self.alpha}. Raise it.")

    def evaluate(
        self, y: Float[Tensor, "*point"], derivative: int = 0
    ) -> Float[Tensor, "*point mode"]:
        values = _functions(y, self.size, self.alpha)
        if not derivative:
            return values
        # (Lₙ^α)′ = −Σ_{k<n} Lₖ^α, between functions of these norms.
        n = np.arange(1, self.size)
        norms = np.sqrt(np.cumprod([1.0, *(1 + self.alpha / n)]))
        step = -np.triu(np.outer(norms, 1 / norms), 1) - np.eye(self.size) / 2
        return multiply(values, np.linalg.matrix_power(step, derivative))

    def quadrature(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        n = np.arange(count, dtype=float)
        nodes = eigvalsh_tridiagonal(2 * n + 1, n[1:])
        nodes = nodes[nodes < _REACH]
        return nodes, 1 / _functions(torch.from_numpy(nodes), count, 0.0).square().sum(-1).numpy()


def _functions(y: Tensor, size: int, alpha: float) -> Tensor:
    n = np.arange(1, size)
    envelope = torch.exp(-y / 2) / math.sqrt(math.gamma(alpha + 1))
    return three_term_recurrence(y, envelope, 2 * n - 1 + alpha, -np.sqrt(n * (n + alpha)))
