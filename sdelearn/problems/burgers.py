"""The paper's Example 1: u_t = −u u_x + u_xx/10, periodic on [−1, 1]."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sdelearn.problems.base import Derivatives, Problem
from sdelearn.spectral import Points


class Burgers(Problem):
    """u = −φₓ/(5φ), the Cole–Hopf transform of a solution φ of the heat equation."""

    def sample(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        return list(random.uniform(0, 1, (2, count)))

    def solution(self, xi: Sequence[Tensor], t: Tensor, x: Sequence[Tensor]) -> Tensor:
        angle = torch.pi * x[0]
        first = (2 + xi[0]) / 2 * torch.exp(-(torch.pi**2) * t / 10)
        second = xi[1] / 2 * torch.exp(-2 * torch.pi**2 * t / 5)
        phi = 5 + first * torch.sin(angle) + second * torch.cos(2 * angle)
        slope = torch.pi * (first * torch.cos(angle) - 2 * second * torch.sin(2 * angle))
        return -slope / (5 * phi)

    def law(self, u: Derivatives, t: Tensor, points: Points) -> Tensor:
        return -u() * u(1) + u(2) / 10
