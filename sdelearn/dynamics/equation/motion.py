"""How the frame follows from F, and what its motion does to the coefficients."""

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation import matrices
from sdelearn.spectral import Frame, Space, State


def follow(space: Space, state: State, dense: Tensor, force: Tensor) -> tuple[Tensor, Frame]:
    """The rates of the frame that hold the centroid and width of |u|² fixed in y, and their drag.

    With ⟨f⟩ = ∫ f u² / ∫ u², a force F changes ⟨f⟩ at the rate 2 ∫ (f − ⟨f⟩) u F / ∫ u².
    In the frame that results, ċ = F − (β̇/β) y ∂u/∂y + β ẋ₀ ∂u/∂y.

    Args:
        dense, force: the coefficients of u and of F, as (batch, channel, *mode).

    Returns:
        ċ − F, and the rates of log β and x₀.
    """
    still = torch.zeros_like(state.frame.shift)
    total = torch.zeros_like(force)
    if not any(basis.scales for basis in space.bases):
        return total, Frame(still, still)
    zooms, pans = list(still.unbind(-1)), list(still.unbind(-1))
    pair = torch.stack([dense, force], 1).flatten(2)
    for axis, basis in enumerate(space.bases):
        if not basis.scales:
            continue
        images = _images(space, dense, axis)
        moments = pair @ images[:, :3].mT
        moments = moments / (moments[:, :1, :1] + 1e-200)
        _, mean, square, gain, first, second = moments.flatten(1).unbind(-1)
        widening, variance = second - square * gain, square
        if basis.shifts:
            drift = 2 * (first - mean * gain)
            widening, variance = widening - mean * drift, square - mean * mean
        zooms[axis] = zoom = -widening / (variance + 1e-200)
        pull = -zoom[:, None] * images[:, 3]
        if basis.shifts:
            pan = drift + mean * zoom
            pans[axis] = pan / state.frame.scale[:, axis]
            pull = pull + pan[:, None] * images[:, 4]
        total = total + pull.view_as(total)
    return total, Frame(torch.stack(zooms, -1), torch.stack(pans, -1))


def drag(space: Space, state: State, dense: Tensor, motion: Frame) -> Tensor | float:
    """ċ − F in a frame that moves at given rates."""
    total: Tensor | float = 0.0
    shape = (-1, *[1] * (dense.ndim - 1))
    for axis, basis in enumerate(space.bases):
        rates = {1: -motion.log_scale[:, axis]} if basis.scales else {}
        if basis.shifts:
            rates[0] = motion.shift[:, axis] * state.frame.scale[:, axis]
        for power, rate in rates.items():
            slope = matrices.galerkin(basis, 1, power, dense.device)
            total = total + rate.view(shape) * matrices.along_axis(dense, slope, axis)
    return total


def _images(space: Space, dense: Tensor, axis: int) -> Float[Tensor, "batch 5 entry"]:
    """u, y u and y² u, ready for inner products; then the coefficients of y ∂u/∂y and ∂u/∂y."""
    stacked = matrices.along_axis(dense, _operators(space, axis, dense.device), axis)
    images = stacked.unflatten(axis + 2, (5, -1)).movedim(axis + 2, 1)
    if space.dimensions > 1:
        weighted = images[:, :3].flatten(1, 2)
        for other, basis in enumerate(space.bases):
            if other != axis:
                weighted = matrices.along_axis(weighted, matrices.gram(basis, dense.device), other)
        images = torch.cat([weighted.unflatten(1, (3, -1)), images[:, 3:]], 1)
    return images.flatten(2)


@matrices.constant
def _operators(space: Space, axis: int, device: torch.device) -> Tensor:
    basis = space.bases[axis]
    gram = matrices.gram(basis, device)
    moments = [gram @ matrices.galerkin(basis, 0, power, device) for power in range(3)]
    return torch.cat([*moments, *(matrices.galerkin(basis, 1, power, device) for power in (1, 0))])
