"""A small network on the fields and their derivatives at a point, for what the library lacks."""

from typing import Any

import torch
from jaxtyping import Float, Inexact
from torch import Tensor

from sdelearn.dynamics.operator.fields import Fields, channels_of
from sdelearn.dynamics.operator.parts.base import Part

_WIDTH = 40
_PLAIN = 20  # units that see the values alone: most laws that are no polynomial are reactions


class Neural(Part):
    """One layer of tanh units with fixed random weights, under an output layer that is fitted.

    The units see the fields and their slopes. Some also multiply second derivatives, so that F
    stays linear in those. All vanish where the fields do, so that a decaying field stays one.

    Args:
        sizes: the largest size in the data of each channel, then of its slope along each axis.
        diffusive: whether second derivatives take part.
    """

    name = "neural"
    hidden: Float[Tensor, "input unit"]
    bias: Float[Tensor, " unit"]

    def __init__(
        self, field: int, channels: int, sizes: list[list[float]], diffusive: bool
    ) -> None:
        self.sizes, self.diffusive = [list(map(float, row)) for row in sizes], bool(diffusive)
        curvatures = (len(sizes) - 1) * channels * self.diffusive
        super().__init__(field, channels, _WIDTH + _PLAIN // 2 * curvatures)
        scales = self.weights.new_tensor(self.sizes)
        random = torch.Generator().manual_seed(0)
        draws = torch.randn(scales.numel() + 1, _WIDTH, generator=random, dtype=torch.float64)
        draws[scales.shape[1] : -1, :_PLAIN] = 0
        draws[:-1, :_PLAIN] *= 2
        self.register_buffer("hidden", draws[:-1] / scales.reshape(-1, 1))
        self.register_buffer("bias", draws[-1].clone())

    def settings(self) -> dict[str, Any]:
        return {"sizes": self.sizes, "diffusive": self.diffusive}

    def forward(self, fields: Fields) -> Inexact[Tensor, "batch 1 *point"]:
        coefficients = self.coefficients
        return (self.features(fields).to(coefficients) @ coefficients)[:, None]

    def features(self, fields: Fields) -> Float[Tensor, "batch *point feature"]:
        axes = range(fields.space.dimensions)
        inputs = torch.cat([fields.inner(()), *(fields.inner((axis,)) for axis in axes)], 1)
        units = torch.tanh(inputs.movedim(1, -1) @ self.hidden + self.bias)
        features = [units - torch.tanh(self.bias)]
        for axis in axes if self.diffusive else ():
            curvature = fields.inner((axis, axis))[:, channels_of(fields.units, self.field)]
            features += [own[..., None] * units[..., : _PLAIN // 2] for own in curvature.unbind(1)]
        return torch.cat(features, -1)
