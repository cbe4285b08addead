"""u_t = u_xx/4 on x ≥ 0, with u = 0 at the wall."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sdelearn.problems.base import Derivatives, Problem
from sdelearn.spectral import Points


class AbsorbingWall(Problem):
    """A Gaussian released near the wall, less its mirror image."""

    extent = (0.0, 10.0)

    def sample(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        return [random.uniform(1, 2, count), *random.uniform(0.5, 1, (2, count))]

    def solution(self, xi: Sequence[Tensor], t: Tensor, x: Sequence[Tensor]) -> Tensor:
        height, width, centre = xi
        real, image = (torch.exp(-((x[0] - c) ** 2) / (t + width)) for c in (centre, -centre))
        return height * (real - image) / (t + width).sqrt()

    def law(self, u: Derivatives, t: Tensor, points: Points) -> Tensor:
        return u(2) / 4
