"""Estimating the level of white noise before any fit."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.spectral import Samples


def noise_levels(samples: Samples) -> Float[Tensor, "snapshot channel"]:
    """The noise σ from differences of neighbours; an overestimate where the field is rough."""
    if samples.points.scattered:
        points = torch.stack(samples.points.coordinates, -1)
        points = points - points[:, :1]
        nearest = torch.cdist(points[:, :256], points).topk(2, largest=False).indices
        pairs = [samples.values.take_along_dim(index[:, None], -1) for index in nearest.unbind(-1)]
        # The median of |a − b| is 0.954 σ for independent Gaussian a and b.
        return ((pairs[0] - pairs[1]).abs().nanmedian(-1).values / 0.954).nan_to_num(0.0)
    levels = []
    for axis, ticks in enumerate(samples.values.shape[2:], 2):
        order = min(6, ticks - 1)
        squares = samples.values.diff(order, axis).square().flatten(2).nanmean(-1)
        levels.append((squares / math.comb(2 * order, order)).sqrt())
    return torch.stack(levels).amin(0).nan_to_num(0.0)
