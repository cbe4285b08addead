"""The multilayer perceptron, with the paper's options."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import torch
from torch import Tensor, nn

from sdelearn import choices


@dataclass(frozen=True)
class Architecture:
    """The shape of a perceptron. `completed` fills in a depth, width or activation of None."""

    depth: int | None = None
    width: int | None = None
    activation: str | None = None
    resnet: bool = False
    dropout: float = 0.0
    time_input: bool = False

    def __post_init__(self) -> None:
        choices.check("model", **vars(self))

    def completed(self, depth: int, width: int, activation: str) -> "Architecture":
        return replace(
            self,
            depth=self.depth or depth,
            width=self.width or width,
            activation=self.activation or activation,
        )


class Perceptron(nn.Module):
    """A perceptron. If `standardised`, it starts as zero and has a linear skip connection."""

    def __init__(
        self, inputs: int, outputs: int, architecture: Architecture, standardised: bool
    ) -> None:
        super().__init__()
        self.architecture = architecture
        self.standardised = standardised
        assert architecture.depth and architecture.width and architecture.activation
        self.activation = getattr(nn.functional, architecture.activation)
        sizes = [inputs, *[architecture.width] * architecture.depth]
        self.width, self.size = architecture.width, sum(sizes)
        layers = [nn.Linear(*pair, dtype=torch.float64) for pair in pairwise(sizes)]
        self.hidden = nn.ModuleList(layers)
        self.head = nn.Linear(sizes[-1] + standardised * inputs, outputs, dtype=torch.float64)
        self._mask: Tensor | None = None
        if standardised:
            # Small weights keep units near their polynomial range, which extrapolates best.
            # Standardised inputs have a few directions of unit variance, however many they are.
            for layer, fan_in in zip(layers, [3, *sizes[1:]], strict=False):
                nn.init.normal_(layer.weight, std=(1 if fan_in > 3 else 0.5) / math.sqrt(fan_in))
                nn.init.normal_(layer.bias, std=0.5)
            nn.init.zeros_(self.head.weight)
            nn.init.zeros_(self.head.bias)

    def draw_mask(self, batch: int) -> None:
        """Fix the units that dropout silences until the next draw."""
        keep = 1 - self.architecture.dropout
        self._mask = None
        if self.training and keep < 1:
            chances = self.head.weight.new_full((batch, self.width), keep)
            self._mask = torch.bernoulli(chances) / keep

    def forward(self, inputs: Tensor) -> Tensor:
        units = inputs
        for depth, layer in enumerate(self.hidden):
            update = self.activation(layer(units))
            units = units + update if self.architecture.resnet and depth else update
        if self._mask is not None:
            units = (units.movedim(0, -2) * self._mask).movedim(-2, 0)
        return self.head(torch.cat([units, inputs], -1) if self.standardised else units)
