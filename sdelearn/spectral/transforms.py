"""Fast transforms between coefficients and values, along one axis."""

import math
from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

Transform = Float[Tensor, "*#batch new old"] | Callable[[Tensor], Tensor]
"""A matrix, or a function that applies one to the last dimension."""


class FourierSynthesis:
    """From coefficients of the Fourier basis to a derivative at equally spaced nodes, by FFT."""

    def __init__(self, size: int, nodes: int, derivative: int, device: torch.device) -> None:
        self.nodes, self.padding = nodes, (1, 1 - size % 2)
        waves = torch.arange(size // 2 + 1, dtype=torch.float64, device=device)
        self.factors = (
            _phases(size, device) / 2 * (1j**derivative * (math.pi * waves) ** derivative)
        )
        self.factors[0] *= 2

    def __call__(self, coefficients: Tensor) -> Tensor:
        pairs = torch.nn.functional.pad(coefficients, self.padding).contiguous()
        waves = torch.view_as_complex(pairs.unflatten(-1, (-1, 2))).conj()
        return torch.fft.irfft(waves * self.factors, self.nodes, norm="forward")


class FourierAnalysis:
    """The projection of values at equally spaced nodes on the Fourier basis, by FFT."""

    def __init__(self, size: int, device: torch.device) -> None:
        self.size, self.factors = size, 2 * _phases(size, device)

    def __call__(self, values: Tensor) -> Tensor:
        waves = torch.fft.rfft(values, norm="forward")[..., : len(self.factors)]
        return torch.view_as_real(waves.conj() * self.factors).flatten(-2)[..., 1 : self.size + 1]


def _phases(size: int, device: torch.device) -> Tensor:
    """Each wave's phase factor: (−1)ᵏ, as nodes start at y = −1. The mean has a sine's place."""
    phases = (1 - 2 * (torch.arange(size // 2 + 1, device=device) % 2)).to(torch.complex128)
    phases[0] = 1j * 0.5**0.5
    return phases
