"""The background level of samples and their size at the edges, estimated before any fit."""

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.encoding.projection.noise import noise_levels
from sdelearn.spectral import Samples

FALLING = 0.7
"""A field that is never below this share of its peak at an edge is not decaying there."""

_BANDS = 14  # equal bands into which an axis is divided
_PEDESTAL = 0.01  # share of the peak above which a level may be the instrument's offset
# Largest relative change between bands of a level that counts as flat: in general, and if it may be
# an instrument's offset.
_SLOPES = (0.05, 0.3)


def edge_heights(samples: Samples, axis: int) -> Float[Tensor, "snapshot 2"]:
    """The field's size near the two ends of an axis, net of noise, as a share of its peak."""
    band = (_position(samples, axis) * _BANDS).long().clamp(0, _BANDS - 1)
    band = band.expand_as(samples.values).flatten(2)
    squares = samples.values.square().flatten(2)
    zeros = squares.new_zeros(*squares.shape[:2], _BANDS)
    count = zeros.scatter_add(-1, band, (~squares.isnan()).to(squares))
    power = zeros.scatter_add(-1, band, squares.nan_to_num(0.0)) / count
    allowance = noise_levels(samples).square()[..., None] * (1 + 2 / count.sqrt())
    peak = power.nan_to_num(0.0).amax(-1, keepdim=True)
    heights = ((power - allowance).clamp(min=0) / peak).sqrt()[..., [0, -1]]
    # A band without a sensor, and a field that is zero, tell nothing: they stay NaN.
    highest = heights.nan_to_num(-1.0).amax(1)
    return torch.where(highest < 0, torch.nan, highest)


def background_levels(samples: Samples) -> list[float]:
    """Per channel, the constant at which the field levels off towards its quietest edges."""
    positions = [_position(samples, axis) for axis in range(len(samples.points.coordinates))]
    depths = [2 * _BANDS * end for position in positions for end in (position, 1 - position)]
    return [_background(values, depths) for values in samples.values.split(1, 1)]


def _background(values: Float[Tensor, "snapshot 1 *point"], depths: list[Tensor]) -> float:
    def mean(of: Tensor, where: Tensor) -> Float[Tensor, " snapshot"]:
        return torch.where(where, of, torch.nan).flatten(1).nanmean(1)

    means = torch.stack([mean(values, depth < 1) for depth in depths])
    next_in = torch.stack([mean(values, (depth >= 1) & (depth < 2)) for depth in depths])
    levels = means.nanquantile(0.5, 1)
    squares = [mean((values - v) ** 2, d < 1) for v, d in zip(levels, depths, strict=True)]
    unrest = torch.stack(squares).nanquantile(0.5, 1).sqrt()
    # Use the edges whose scatter is within a factor 2 of the least.
    quiet = unrest <= 2 * unrest.nan_to_num(torch.inf).min()
    if not quiet.any():
        return 0.0
    level = levels[quiet].mean().abs()
    slopes = (next_in - means)[quiet]
    slope = slopes.nanquantile(0.5)
    error = 2 * (slopes - slope).abs().nanquantile(0.5) / (~slopes.isnan()).sum().sqrt()
    wander = (means - levels[:, None])[quiet].abs().nanquantile(0.5)
    roughness, peak = unrest[quiet].mean(), values.abs().nan_to_num(0.0).max()
    # A tail that is still falling, or that comes and goes, is part of the field. But an
    # instrument's offset is never quite flat, so it gets a wider tolerance.
    tolerance = _SLOPES[bool(level > _PEDESTAL * peak and slope.abs() < roughness)]
    steady = slope.abs() < tolerance * level + 3 * error and wander < level
    # The level must exceed five standard errors, and the scatter or `_PEDESTAL` of the peak.
    evident = level > 5 * error and level > min(roughness, _PEDESTAL * peak)
    return float(levels[quiet].mean()) if steady and evident else 0.0


def _position(samples: Samples, axis: int) -> Tensor:
    """Where each sample lies along an axis, from 0 to 1, shaped to broadcast against values."""
    x = samples.points.mesh()[axis]
    seen = x.expand_as(samples.values)[~samples.values.isnan()]
    # The nudge keeps a tick on the border of two bands in the same one, whatever the units.
    return (x - seen.min()) / (seen.max() - seen.min()).clamp(min=1e-300) * (1 - 1e-6)
