"""The paper's source problem: u_t = u_xx + f(x, t) on ℝ."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sdelearn.problems.base import Derivatives, Problem
from sdelearn.spectral import Points


class HeatSource(Problem):
    """A spreading Gaussian of random height, plus a ripple that the source sustains."""

    extent = (-12.0, 12.0)

    def sample(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        return [random.uniform(0.5, 1, count)]

    def solution(self, xi: Sequence[Tensor], t: Tensor, x: Sequence[Tensor]) -> Tensor:
        return (xi[0] + torch.sin(x[0])) * _heat_kernel(t, x[0])

    def law(self, u: Derivatives, t: Tensor, points: Points) -> Tensor:
        return u(2) + self.source(t, points.mesh()[0])

    @staticmethod
    def source(t: Tensor, x: Tensor) -> Tensor:
        return (torch.sin(x) + x * torch.cos(x) / (t + 1)) * _heat_kernel(t, x)


def _heat_kernel(t: Tensor, x: Tensor) -> Tensor:
    return torch.exp(-(x**2) / (4 * (t + 1))) / (t + 1).sqrt()
