"""The paper's two losses between a predicted and an observed state."""

from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn import choices
from sdelearn.spectral import Frame, Space, State


@dataclass(frozen=True)
class Loss:
    """‖û − u‖²/‖u‖² + λ‖β̂ − β‖² + λ‖x̂₀ − x₀‖².

    Both kinds have this value. `full` lets the first term's gradient flow through the predicted
    frame; `detached` leaves the frame to the penalty.

    Attributes:
        least_norm: a floor on ‖u‖², so that the loss of a vanishing field stays finite.
    """

    kind: str = "full"
    penalty: float = 0.1
    least_norm: float = 1e-30

    def __post_init__(self) -> None:
        choices.check("model", loss=self.kind, penalty=self.penalty)

    def __call__(
        self, space: Space, predicted: State, target: State, anchor: Frame | None = None
    ) -> Float[Tensor, "*batch"]:
        """The loss. If detached, its first term uses the frame `anchor`, or the predicted one."""
        frame = predicted.frame if self.kind == "full" else anchor or predicted.frame.detach()
        misfit = self.misfit(space, State(predicted.coefficients, frame), target)
        scale = predicted.frame.scale - target.frame.scale
        shift = predicted.frame.shift - target.frame.shift
        return misfit + self.penalty * (scale.square() + shift.square()).sum(-1)

    def misfit(self, space: Space, predicted: State, target: State) -> Float[Tensor, "*batch"]:
        """The relative squared distance ‖û − u‖²/‖u‖², without the frame penalties."""
        return space.squared_distance(predicted, target) / self._norm(space, target)

    def linearised(
        self, space: Space, target: State, changes: State
    ) -> Float[Tensor, "batch change residual"]:
        """Residuals whose squares sum to the loss of target + change, to second order.

        `target` has batch shape (batch,), and `changes` (batch, change) or (1, change).
        """
        coefficients = changes.coefficients
        zoom_and_pan = torch.cat([changes.frame.log_scale, changes.frame.shift], -1)
        if self.kind == "full" and any(basis.scales for basis in space.bases):
            tangents = _frame_tangents(space, target)
            coefficients = coefficients + (zoom_and_pan @ tangents.flatten(-2)).unflatten(
                -1, tangents.shape[-2:]
            )
        weight = (target.frame.volume / self._norm(space, target)).sqrt()[:, None, None]
        stiffness = torch.cat([target.frame.scale, torch.ones_like(target.frame.shift)], -1)
        penalty = self.penalty**0.5 * stiffness[:, None] * zoom_and_pan
        return torch.cat([weight * space.orthonormal(coefficients).flatten(-2), penalty], -1)

    def _norm(self, space: Space, target: State) -> Tensor:
        return space.squared_norm(target).clamp(min=self.least_norm)


def _frame_tangents(space: Space, state: State) -> Float[Tensor, "batch part channel mode"]:
    """∂u/∂(log β) and ∂u/∂x₀ along each axis, expanded in the state's own frame."""
    points = space.quadrature(state.frame, 1.0)
    rest = torch.zeros_like(state.coefficients)
    rates = [
        State(rest, Frame(*unit.chunk(2))) for unit in torch.eye(2 * space.dimensions).to(rest)
    ]
    return torch.stack(
        [space.project(space.time_derivative(state, r, points), 1.0) for r in rates], 1
    )
