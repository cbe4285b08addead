"""What samples show before any fit: their noise, their background and how they meet the edges."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.spectral import Samples

_BANDS = 14


def noise_levels(samples: Samples) -> Float[Tensor, "snapshot channel"]:
    """σ from differences between neighbours; too high where the field itself is rough."""
    if samples.points.scattered:
        points = torch.stack(samples.points.coordinates, -1)
        points = points - points[:, :1]
        nearest = torch.cdist(points[:, :256], points).argsort(-1)[..., :2]
        pairs = [samples.values.take_along_dim(index[:, None], -1) for index in nearest.unbind(-1)]
        return ((pairs[0] - pairs[1]).abs().nanmedian(-1).values / 0.954).nan_to_num(0.0)
    levels = []
    for axis, ticks in enumerate(samples.values.shape[2:], 2):
        order = min(6, ticks - 1)
        squares = samples.values.diff(order, axis).square().flatten(2).nanmean(-1)
        levels.append((squares / math.comb(2 * order, order)).sqrt())
    return torch.stack(levels).amin(0).nan_to_num(0.0)


def edge_heights(samples: Samples, axis: int) -> Float[Tensor, "snapshot 2"]:
    """The field's size near the two ends of an axis, net of noise, as a share of its peak."""
    band = (_position(samples, axis) * _BANDS).long().clamp(max=_BANDS - 1)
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
    """Per channel, the constant at which the field levels off towards both ends of an axis."""
    best = [(math.inf, 0.0)] * samples.values.shape[1]
    for axis in range(len(samples.points.coordinates)):
        position = _position(samples, axis)
        depth = torch.stack([position, 1 - position]) * 2 * _BANDS
        outer, inner = (
            torch.where(band, samples.values.flatten(2), torch.nan).nanquantile(0.5, -1)
            for band in (depth < 1, (depth >= 1) & (depth < 2))
        )
        for channel in range(len(best)):
            ends, next_in = outer[..., channel], inner[..., channel]
            level = ends.nanquantile(0.5)
            error = 2 * (ends - level).abs().nanquantile(0.5) / (~ends.isnan()).sum().sqrt()
            slope = (next_in.nanquantile(0.5) - level).abs()
            # A tail that is still falling is part of the field.
            if level.abs() > 5 * error and slope < 0.05 * level.abs() + 3 * error:
                best[channel] = min(best[channel], (float(error), float(level)))
    return [level for _, level in best]


def _position(samples: Samples, axis: int) -> Float[Tensor, "snapshot channel point"]:
    """Where each sample lies along an axis, from 0 to 1."""
    x = samples.points.mesh()[axis]
    # The nudge keeps a tick on the border of two bands in the same one, whatever the units.
    position = (x - x.min()) / (x.max() - x.min()) * (1 - 1e-6)
    return position.expand_as(samples.values).flatten(2)
