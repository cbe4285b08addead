"""The paper's Example 2: u_t = −u_x + u_xx/4 on ℝ, and the same along each axis of ℝᵈ."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sdelearn.problems.base import Derivatives, Problem
from sdelearn.spectral import Points


class AdvectionDiffusion(Problem):
    """Gaussians of random height, width and centre, whose scatter `spread` multiplies.

    In several dimensions they are stretched along the diagonal, so no frame makes them one mode.
    """

    extent = (-9.0, 10.0)

    def __init__(self, spread: float = 1.0, dimensions: int = 1) -> None:
        self.spread = spread
        self.axes = ("x", "y", "z")[:dimensions]

    def sample(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        height = 3 + self.spread * random.normal(0, 0.5, count)
        width = 0.25 + self.spread * random.uniform(-0.25, 0.25, count)
        centre = self.spread * random.normal(0, 0.5**0.5, (len(self.axes), count))
        stretch = random.uniform(0, 0.2 * (len(self.axes) - 1), count)
        return [height, width, stretch, *centre]

    def solution(self, xi: Sequence[Tensor], t: Tensor, x: Sequence[Tensor]) -> Tensor:
        height, width, stretch, *centre = xi
        across = t + 1 + width
        along = across + stretch
        offsets = torch.stack(
            torch.broadcast_tensors(*(a - t - c for a, c in zip(x, centre, strict=True)))
        )
        diagonal = offsets.sum(0).square() / len(x)
        exponent = (offsets.square().sum(0) - diagonal) / across + diagonal / along
        return height * torch.exp(-exponent) / (along * across ** (len(x) - 1)).sqrt()

    def law(self, u: Derivatives, t: Tensor, points: Points) -> Tensor:
        axes = np.eye(len(self.axes), dtype=int)
        return torch.stack([u(*2 * axis) / 4 - u(*axis) for axis in axes]).sum(0)
