"""What a kernel, a source and a neural term share: each is a weighted sum of features."""

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import torch
from jaxtyping import Float, Inexact
from torch import Tensor, nn

from sdelearn.dynamics.equation.fields import Fields

_FEW = 16  # up to this many weights, each has its own gain


class Part(nn.Module, ABC):
    """A contribution to the inner rate of one field.

    The weak form fits `weights`, a row of real parts and, for a complex field, one of imaginary
    parts. Training refines `gains` on them: one each if they are few, or else one for all.
    """

    name: ClassVar[str]
    weights: Float[Tensor, "channel feature"]

    def __init__(self, field: int, channels: int, features: int) -> None:
        super().__init__()
        if not (channels in (1, 2) and 0 < features <= 10_000):
            raise ValueError(f"a {self.name} of {channels} channels and {features} features")
        self.field = int(field)
        self.register_buffer("weights", torch.zeros(channels, features, dtype=torch.float64))
        shape = self.weights.shape if self.weights.numel() <= _FEW else (1, 1)
        self.gains = nn.Parameter(torch.ones(shape, dtype=torch.float64))

    @property
    def coefficients(self) -> Inexact[Tensor, " feature"]:
        rows = self.weights * self.gains
        return torch.complex(*rows) if len(rows) == 2 else rows[0]

    def fitted(self, weights: Tensor) -> Self:
        other = copy.deepcopy(self)
        other.weights.copy_(weights.view_as(self.weights))
        return other

    @abstractmethod
    def forward(self, fields: Fields) -> Inexact[Tensor, "batch 1 *point"]: ...

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments after `field` and `channels`, as plain values."""

    def to_config(self) -> dict[str, Any]:
        return {"field": self.field, "channels": len(self.weights), **self.settings()}
