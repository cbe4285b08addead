"""A step of Krogstad's exponential Runge–Kutta method of fourth order.

The stiff linear part is integrated exactly and the rest explicitly. Without one it is RK4.
"""

from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.solvers.system import StiffPart

Vectors = Float[Tensor, "batch entry"]
Rate = Callable[[Float[Tensor, " #batch"], Vectors], Vectors]


class KrogstadStep:
    """The weights of a Krogstad step, for one stiff part and given step lengths."""

    def __init__(self, part: StiffPart, lengths: Float[Tensor, " #batch"]) -> None:
        self.part, self.lengths = part, lengths
        h = lengths[:, None]
        z = h * part.rates
        (half1, phi1), (half2, phi2), (_, phi3) = _phi(torch.stack([z / 2, z]))
        self.propagator = 1 + z * phi1
        self.stages = h / 2 * half1, h * half2, h * phi1, 2 * h * phi2
        self.weights = h * (2 * phi2 - 4 * phi3), h * (4 * phi3 - phi2)

    def serves(self, part: StiffPart, lengths: Float[Tensor, " #batch"]) -> bool:
        alike = part is self.part and lengths.shape == self.lengths.shape
        return alike and torch.allclose(lengths, self.lengths, rtol=1e-11, atol=0)

    def increment(
        self, rate: Rate, t: Float[Tensor, " #batch"], y: Vectors, slope: Vectors
    ) -> Vectors:
        """y(t + h) − y(t), given slope = rate(t, y)."""
        part, first = self.part, self.part.to_modes(slope)

        def defect(share: float, move: Tensor) -> Tensor:
            """The nonlinear part of the change of the rate, after the modes change by `move`."""
            moved = rate(t + share * self.lengths, y + part.from_modes(move))
            return part.to_modes(moved) - first - part.rates * move

        halfway, across = self.stages[0] * first, self.stages[2] * first
        second = defect(0.5, halfway)
        third = defect(0.5, halfway + self.stages[1] * second)
        fourth = defect(1.0, across + self.stages[3] * third)
        middle, last = self.weights
        return part.from_modes(across + middle * (second + third) + last * fourth)


def collapsed(values: Float[Tensor, " batch"]) -> Float[Tensor, " #batch"]:
    """One entry where all agree to rounding, so that one row of weights serves a batch."""
    return values[:1] if torch.allclose(values, values[:1], rtol=1e-11, atol=0) else values


def _phi(z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """φ₁, φ₂ and φ₃, where φ₀ = exp and φₖ₊₁(z) = (φₖ(z) − 1/k!)/z, which cancels near zero."""
    # Below this |z|, Taylor series replace the recurrence.
    small = z.abs() < 0.03
    inverse = 1 / torch.where(small, 1, z)
    phi1 = (z.exp() - 1) * inverse
    phi2 = (phi1 - 1) * inverse
    series = 1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z / 5040)))
    phi3 = torch.where(small, series, (phi2 - 0.5) * inverse)
    phi2 = torch.where(small, 0.5 + z * phi3, phi2)
    return torch.where(small, 1 + z * phi2, phi1), phi2, phi3
