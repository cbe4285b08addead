"""An expansion u(x) = Σ cᵢ φᵢ(β(x − x₀)), with its parts named."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor


@dataclass(frozen=True)
class Frame:
    """log β and x₀ along every axis. On a bounded axis they are fixed, and map it to [−1, 1]."""

    log_scale: Float[Tensor, "*batch axis"]
    shift: Float[Tensor, "*batch axis"]

    @property
    def scale(self) -> Float[Tensor, "*batch axis"]:
        return self.log_scale.exp()

    @property
    def volume(self) -> Float[Tensor, "*batch"]:
        """dx/dy over all axes."""
        return (-self.log_scale.sum(-1)).exp()

    def detach(self) -> "Frame":
        return Frame(self.log_scale.detach(), self.shift.detach())


@dataclass(frozen=True)
class State:
    """Coefficients and their frame, or the rates of both. A complex field takes two channels."""

    coefficients: Float[Tensor, "*batch channel mode"]
    frame: Frame

    @property
    def batch_shape(self) -> torch.Size:
        return self.coefficients.shape[:-2]

    def __getitem__(self, batch_index: Any) -> "State":
        return self.map(lambda part: part[batch_index])

    def map(self, function: Callable[[Tensor], Tensor]) -> "State":
        """Apply a function of the leading dimensions to every part."""
        return State(
            function(self.coefficients),
            Frame(function(self.frame.log_scale), function(self.frame.shift)),
        )

    def to_vector(self) -> Float[Tensor, "*batch entry"]:
        """All parts side by side, as ODE solvers want them."""
        return torch.cat(
            [self.coefficients.flatten(-2), self.frame.log_scale, self.frame.shift], -1
        )

    def from_vector(self, vector: Float[Tensor, "*other entry"]) -> "State":
        """Undo `to_vector` for a state of the same space as this one."""
        layout, axes = self.coefficients.shape[-2:], self.frame.shift.shape[-1]
        coefficients, log_scale, shift = vector.split([layout.numel(), axes, axes], -1)
        return State(coefficients.unflatten(-1, layout), Frame(log_scale, shift))

    @staticmethod
    def cat(states: Sequence["State"]) -> "State":
        """Join along the first batch dimension."""
        return states[0].from_vector(torch.cat([state.to_vector() for state in states]))
