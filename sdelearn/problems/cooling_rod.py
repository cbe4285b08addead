"""u_t = u_xx/10 on [−1, 1], with u = 0 at both ends."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sdelearn.problems.base import Derivatives, Problem
from sdelearn.spectral import Points


class CoolingRod(Problem):
    """The rod's first three modes, with random amplitudes."""

    def sample(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        return [random.uniform(1, 2, count), *random.uniform(-0.5, 0.5, (2, count))]

    def solution(self, xi: Sequence[Tensor], t: Tensor, x: Sequence[Tensor]) -> Tensor:
        waves = [(amplitude, n * torch.pi / 2) for n, amplitude in enumerate(xi, 1)]
        modes = [a * torch.exp(-k * k * t / 10) * torch.sin(k * (x[0] + 1)) for a, k in waves]
        return torch.stack(modes).sum(0)

    def law(self, u: Derivatives, t: Tensor, points: Points) -> Tensor:
        return u(2) / 10
