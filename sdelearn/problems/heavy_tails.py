"""u_t = −((1 + x/2) u)_x on ℝ: a density with algebraic tails in a stretching flow."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sdelearn.problems.base import Derivatives, Problem
from sdelearn.spectral import Points


class HeavyTails(Problem):
    """A Lorentzian core on a wider Lorentzian, carried along the characteristics."""

    extent = (-40.0, 40.0)

    def sample(self, count: int, random: np.random.Generator) -> Sequence[np.ndarray]:
        return [*random.uniform(0.5, 1, (2, count)), random.uniform(-0.5, 0.5, count)]

    def solution(self, xi: Sequence[Tensor], t: Tensor, x: Sequence[Tensor]) -> Tensor:
        height, width, centre = xi
        dilution = torch.exp(-t / 2)
        offset = (x[0] + 2) * dilution - 2 - centre
        return dilution * (height / (1 + (offset / width) ** 2) + 1 / (4 + (offset - 1) ** 2))

    def law(self, u: Derivatives, t: Tensor, points: Points) -> Tensor:
        return -(1 + points.mesh()[0] / 2) * u(1) - u() / 2
