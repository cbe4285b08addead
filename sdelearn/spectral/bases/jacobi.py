"""Jacobi polynomials on a bounded interval, Legendre's among them."""

import math
from dataclasses import dataclass, field

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.errors import InputError
from sdelearn.spectral.bases.base import Basis, three_term_recurrence


@dataclass(frozen=True)
class Jacobi(Basis):
    """Pₙ^(α,β)(y), scaled to be orthonormal on [−1, 1] under the weight (1 − y)^α (1 + y)^β."""

    alpha: float = 1.0
    beta: float = 1.0

    name = "jacobi"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.alpha > -1 and self.beta > -1):
            raise InputError(
                f"Jacobi polynomials need α, β > −1, not {self.alpha} and {self.beta}. Raise them."
            )

    def evaluate(
        self, y: Float[Tensor, "*point"], derivative: int = 0
    ) -> Float[Tensor, "*point mode"]:
        return jacobi_polynomials(y, self.size, self.alpha, self.beta, derivative)

    def quadrature(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.polynomial.legendre.leggauss(count)


@dataclass(frozen=True)
class Legendre(Jacobi):
    """√(n + ½) Pₙ(y), orthonormal in L²(−1, 1)."""

    alpha: float = field(default=0.0, init=False)
    beta: float = field(default=0.0, init=False)

    name = "legendre"


def jacobi_polynomials(
    y: Tensor, size: int, alpha: float, beta: float, derivative: int = 0
) -> Tensor:
    """The first `size` orthonormal Jacobi polynomials, or a derivative of them."""
    total = alpha + beta
    n = np.arange(1, size)
    if derivative:
        lower = jacobi_polynomials(y, size, alpha + 1, beta + 1, derivative - 1)[..., :-1]
        factors = torch.as_tensor(np.sqrt(n * (n + total + 1))).to(y)
        return torch.nn.functional.pad(lower * factors, (1, 0))

    # The first entries are the general ones with a factor that may be 0/0 cancelled.
    m = 2 * n + total
    centres = np.r_[(beta - alpha) / (total + 2), (beta**2 - alpha**2) / (m * (m + 2))][:-1]
    ratio = np.r_[1.0, (n[1:] + total) / (m[1:] - 1)][: len(n)]
    links = 2 / m * np.sqrt(n * (n + alpha) * (n + beta) * ratio / (m + 1))
    log_mass = math.lgamma(alpha + 1) + math.lgamma(beta + 1) - math.lgamma(total + 2)
    first = math.exp(-(log_mass + (total + 1) * math.log(2)) / 2)
    return three_term_recurrence(y, torch.full_like(y, first), centres, links)
