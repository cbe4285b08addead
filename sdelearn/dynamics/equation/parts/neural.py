"""A small pointwise network of the fields and their derivatives, for stored laws that have one."""

from typing import Any

import torch
from jaxtyping import Float, Inexact
from torch import Tensor

from sdelearn.dynamics.equation.fields import Fields, channels_of
from sdelearn.dynamics.equation.parts.base import Part

_WIDTH = 56  # tanh units
_DIFFUSIVE = 8  # units that also multiply second derivatives
_PLAIN = 32  # units that see only the values, since most non-polynomial laws are reactions


class Neural(Part):
    """One layer of tanh units with fixed random weights, under an output layer that is fitted.

    The units see the fields and their slopes. Some also multiply second derivatives, so that F
    stays linear in those. All vanish where the fields do, so that a decaying field stays one.

    Args:
        ranges: the least and the largest value in the data of each channel, then of its slopes.
        diffusive: whether second derivatives take part.
    """

    name = "neural"
    hidden: Float[Tensor, "input unit"]
    bias: Float[Tensor, " unit"]

    def __init__(
        self, field: int, channels: int, ranges: list[list[float]], axes: int, diffusive: bool
    ) -> None:
        super().__init__(field, channels, _WIDTH + _DIFFUSIVE * axes * channels * bool(diffusive))
        self.ranges = [list(map(float, row)) for row in ranges]
        self.axes, self.diffusive = int(axes), bool(diffusive)
        low, high = self.weights.new_tensor(self.ranges)[..., None]
        random = torch.Generator().manual_seed(0)
        slopes = 4 * torch.randn(len(low), _WIDTH, generator=random, dtype=torch.float64)
        slopes[len(low) // (axes + 1) :, :_PLAIN] = 0
        slopes[:, _DIFFUSIVE:_PLAIN] *= 2
        slopes /= high - low + 1e-12
        # Centre each unit at a different point within the range of the data.
        places = torch.quasirandom.SobolEngine(len(low)).draw(_WIDTH, dtype=torch.float64).T
        self.register_buffer("hidden", slopes)
        self.register_buffer("bias", -(slopes * (low + (high - low) * places)).sum(0))

    def settings(self) -> dict[str, Any]:
        return {"ranges": self.ranges, "axes": self.axes, "diffusive": self.diffusive}

    def forward(self, fields: Fields) -> Inexact[Tensor, "batch 1 *point"]:
        coefficients = self.coefficients
        return (self.features(fields).to(coefficients) @ coefficients)[:, None]

    def features(self, fields: Fields) -> Float[Tensor, "batch *point feature"]:
        axes = range(self.axes)
        inputs = torch.cat([fields.inner(()), *(fields.inner((axis,)) for axis in axes)], 1)
        units = torch.tanh(inputs.movedim(1, -1) @ self.hidden + self.bias)
        features = [units - torch.tanh(self.bias)]
        for axis in axes if self.diffusive else ():
            curvature = fields.inner((axis, axis))[:, channels_of(fields.units, self.field)]
            features += [own[..., None] * units[..., :_DIFFUSIVE] for own in curvature.unbind(1)]
        return torch.cat(features, -1)
