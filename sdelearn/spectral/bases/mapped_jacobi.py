"""Mapped Jacobi functions on ℝ, for fields that decay like a power of x."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from numpy.polynomial import Polynomial
from scipy.special import roots_jacobi
from torch import Tensor

from sdelearn.errors import InputError
from sdelearn.spectral.bases.base import Basis
from sdelearn.spectral.bases.jacobi import jacobi_polynomials


@dataclass(frozen=True)
class MappedJacobi(Basis):
    """(1 − s²)^(α/2 + 3/4) Pₙ^(α,α)(s) with s = y/√(1 + y²), orthonormal in L²(ℝ).

    They fall off as |y|^−(α + 3/2): with the default, as a Lorentzian does.
    """

    alpha: float = 0.5

    name = "mapped_jacobi"
    domain = (-math.inf, math.inf)

    def __post_init__(self) -> None:
        super().__post_init__()
        # Frames follow the second moment of u², which slower decay would make infinite.
        if not self.alpha > 0:
            raise InputError(f"Mapped Jacobi functions need α > 0, not {self.alpha}. Raise it.")

    def evaluate(
        self, y: Float[Tensor, "*point"], derivative: int = 0
    ) -> Float[Tensor, "*point mode"]:
        gap = 1 / (1 + y * y)  # 1 − s², without the cancellation
        s = y * gap.sqrt()
        power = self.alpha / 2 + 0.75
        # A derivative has the form (1 − s²)^power Σⱼ factorⱼ(s) P⁽ʲ⁾(s); ds/dy = (1 − s²)^(3/2).
        factors, zero = [Polynomial([1])], Polynomial([0])
        for _ in range(derivative):
            factors = [
                Polynomial([1, 0, -1]) * (same.deriv() + lower) - Polynomial([0, 2 * power]) * same
                for same, lower in zip([*factors, zero], [zero, *factors], strict=True)
            ]
            power += 0.5
        terms = [
            (gap**power * sum(float(c) * s**k for k, c in enumerate(factor.coef)))[..., None]
            * jacobi_polynomials(s, self.size, self.alpha, self.alpha, j)
            for j, factor in enumerate(factors)
        ]
        return torch.stack(terms).sum(0)

    def quadrature(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        # The weight of α − 1 makes y² φᵢφⱼ exact as well, at the price of one more node.
        s, weights = roots_jacobi(count + 1, self.alpha - 1, self.alpha - 1)
        gap = 1 - s * s
        return s / np.sqrt(gap), weights * gap ** -(self.alpha + 0.5)
