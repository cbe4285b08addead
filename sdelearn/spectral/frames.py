"""Choosing β and x₀ for a field, and expanding a function in the frame chosen."""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.spectral.bases import Basis
from sdelearn.spectral.points import Points
from sdelearn.spectral.space import Space
from sdelearn.spectral.state import Frame, State

Field = Callable[[Points], Tensor]
"""A batch of functions of x: from points to values (*batch, channel, *point)."""

FRAME_RULES = ("moments", "indicator")


def frequency_indicator(
    space: Space, coefficients: Float[Tensor, "*batch channel mode"]
) -> Float[Tensor, "*batch"]:
    """Share of the norm in the top third of any axis's modes; near zero when u is resolved."""
    orders = np.array(space.shape) - 1
    high = torch.as_tensor(
        (space.indices > orders - orders // 3).any(1), device=coefficients.device
    )
    energy = coefficients.square().sum(-2)
    return (energy[..., high].sum(-1) / energy.sum(-1).clamp(min=1e-300)).sqrt()


def moment_frame(
    space: Space, points: Points, values: Tensor, frame: Frame, stretch: Tensor | float = 1.0
) -> Frame:
    """The frame in which φ₀² has the centroid and width of |u|², with β then times `stretch`.

    Integrals average noise out and vary smoothly with u, which the indicator's minimiser does not.
    Parts of `frame` that cannot move are kept, as is all of it where u vanishes.
    """
    density = values.square()
    mass = points.integrate(density)
    present = mass > 1e-280
    log_stretch = torch.as_tensor(stretch).to(mass).log().expand(space.dimensions)
    log_scales, shifts = list(frame.log_scale.unbind(-1)), list(frame.shift.unbind(-1))
    for axis, (basis, x) in enumerate(zip(space.bases, points.coordinates, strict=True)):
        if basis.shifts:
            centroid = points.integrate(density * points.spread(x, axis)) / mass
            shifts[axis] = torch.where(present, centroid, shifts[axis])
        if basis.scales:
            offset = points.spread(x - shifts[axis][..., None], axis)
            variance = points.integrate(density * offset.square()) / mass
            log_scale = 0.5 * (_reference_variance(basis) / variance).log() + log_stretch[axis]
            log_scales[axis] = torch.where(present & (variance > 0), log_scale, log_scales[axis])
    return Frame(torch.stack(log_scales, -1), torch.stack(shifts, -1))


def expand(space: Space, field: Field, frame: Frame) -> State:
    """The L² projection of a field in a given frame."""
    return State(space.project(field(space.quadrature(frame))), frame)


def follow_moments(
    space: Space, field: Field, guess: Frame, stretch: Tensor | float = 1.0
) -> Frame:
    """The moment frame of a function, iterated until it agrees with its own quadrature's frame."""
    frame = guess
    for _ in range(30):
        points = space.quadrature(frame, max(2.0, 32 / min(space.shape)))
        previous, frame = frame, moment_frame(space, points, field(points), frame, stretch)
        moves = (frame.log_scale - previous.log_scale, (frame.shift - previous.shift) * frame.scale)
        if torch.cat(moves).abs().max() < 1e-12:
            break
    return frame


def minimise_indicator(space: Space, field: Field, guess: Frame) -> Frame:
    """The paper's frame: the minimiser of the frequency indicator nearest to `guess`.

    The indicator is too flat near its minimum for derivatives, so this is a compass search.
    """

    def indicator(frame: Frame) -> Tensor:
        return frequency_indicator(space, expand(space, field, frame).coefficients)

    scales, shifts = space.moving(guess.shift.device)
    directions = torch.cat([scales, shifts]).diag()[torch.cat([scales, shifts])].to(guess.shift)
    frame, best = guess, indicator(guess)
    step = torch.full_like(best, 0.1)
    for _ in range(60):
        before = best
        for direction, sign in product(directions, (1, -1)):
            zoom, pan = (sign * step[..., None] * direction).chunk(2, -1)
            trial = Frame(frame.log_scale + zoom, frame.shift + pan / frame.scale)
            value = indicator(trial)
            better = value < best - 1e-14  # below that, rounding would steer
            best = torch.where(better, value, best)
            frame = Frame(
                torch.where(better[..., None], trial.log_scale, frame.log_scale),
                torch.where(better[..., None], trial.shift, frame.shift),
            )
        step = torch.where(best < before, step, step / 3)
        if step.max() < 1e-4:
            break
    return frame


@cache
def _reference_variance(basis: Basis) -> float:
    """∫ y² φ₀² dy / ∫ φ₀² dy."""
    nodes, weights = basis.with_order(0).quadrature(4)
    density = weights * basis.with_order(0).evaluate(torch.from_numpy(nodes))[:, 0].numpy() ** 2
    return float(np.average(nodes**2, weights=density))
