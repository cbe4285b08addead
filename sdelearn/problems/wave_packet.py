"""The paper's Example 3: u_t = −(k − k̄) u_x on ℝ², where k̄ is the centroid of u in k."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sdelearn.problems.base import Derivatives, Problem
from sdelearn.spectral import Points


class WavePacket(Problem):
    """The Wigner function of a free Gaussian packet, with the paper's a = 1 and β = 1/2."""

    axes = ("x", "k")
    extent = (-6.0, 6.0)

    def sample(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        return list(random.uniform(-0.5, 0.5, (2, count)))

    def solution(self, xi: Sequence[Tensor], t: Tensor, x: Sequence[Tensor]) -> Tensor:
        position, wavenumber = x[0] - xi[0], x[1] - xi[1]
        return 2 * torch.exp(-((position - t * wavenumber) ** 2) / 2 - 2 * wavenumber**2)

    def law(self, u: Derivatives, t: Tensor, points: Points) -> Tensor:
        k = points.mesh()[1]
        centroid = points.integrate(k * u()) / points.integrate(u())
        return -(k - centroid.reshape(t.shape)) * u(1, 0)
