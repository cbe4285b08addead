"""u_t = ((1 − x²) u)_xx / 10 on [−1, 1]: the Wright–Fisher diffusion of an allele's frequency."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sdelearn.problems.base import Derivatives, Problem
from sdelearn.spectral import Points


class GeneticDrift(Problem):
    """Random sums of its first eigenfunctions, the Jacobi polynomials with α = β = 1."""

    def sample(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        return [random.uniform(1, 2, count), *random.uniform(-0.1, 0.1, (3, count))]

    def solution(self, xi: Sequence[Tensor], t: Tensor, x: Sequence[Tensor]) -> Tensor:
        y = x[0]
        polynomials = [torch.ones_like(y), 3 * y, 5 * y**2 - 1, 7 * y**3 - 3 * y]
        decays = [torch.exp(-(n + 1) * (n + 2) * t / 10) for n in range(4)]
        return torch.stack(
            [a * p * d for a, p, d in zip(xi, polynomials, decays, strict=True)]
        ).sum(0)

    def law(self, u: Derivatives, t: Tensor, points: Points) -> Tensor:
        x = points.mesh()[0]
        return ((1 - x * x) * u(2) - 4 * x * u(1) - 2 * u()) / 10
