"""Sines and cosines on a periodic interval."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.spectral.bases.base import Basis


@dataclass(frozen=True)
class Fourier(Basis):
    """1/√2, cos πy, sin πy, cos 2πy, …, orthonormal in L²(−1, 1).

    As in every basis there are order + 1 functions, so an odd order ends on a lone cosine:
    order n − 1 interpolates n equally spaced samples, whether n is odd or even.
    """

    name = "fourier"
    periodic = True
    max_order = 2048

    def evaluate(
        self, y: Float[Tensor, "*point"], derivative: int = 0
    ) -> Float[Tensor, "*point mode"]:
        index = torch.arange(self.size, device=y.device)
        frequency = math.pi * ((index + 1) // 2).to(y)
        is_sine = (index > 0) & (index % 2 == 0)
        phase = (derivative - is_sine.to(y)) * (math.pi / 2)
        amplitude = frequency**derivative * (index > 0).to(y).clamp(min=0.5**0.5)
        return amplitude * torch.cos(frequency * y[..., None] + phase)

    def quadrature(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        # The square of a lone cosine needs one more node.
        count = max(count, self.size | 1)
        return np.linspace(-1, 1, count, endpoint=False), np.full(count, 2 / count)

    @property
    def degrees(self) -> np.ndarray:
        index = np.arange(self.size)
        return np.minimum(index + index % 2, self.order)
