"""The paper's right-hand side: a neural network on the coefficients and the frame."""

from dataclasses import asdict
from typing import Any, Self

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.network.coordinates import COORDINATES, Coordinates
from sdelearn.dynamics.network.perceptron import Architecture, Perceptron
from sdelearn.spectral import Space, State

__all__ = ["COORDINATES", "Architecture", "NetworkDynamics"]


class NetworkDynamics(Dynamics):
    name = "network"

    def __init__(self, coordinates: Coordinates, architecture: Architecture) -> None:
        super().__init__()
        self.space = coordinates.space
        self.coordinates = coordinates
        self.architecture = architecture = architecture.completed(*coordinates.usual_network)
        inputs = coordinates.inputs + architecture.time_input
        self.perceptron = Perceptron(
            inputs, coordinates.outputs, architecture, coordinates.standardised
        )

    def forward(self, t: Float[Tensor, " batch"], state: State) -> State:
        def network(inputs: Tensor) -> Tensor:
            if self.architecture.time_input:
                clock = t.expand(*inputs.shape[1:-1], 1, -1).movedim(-1, 0)
                inputs = torch.cat([inputs, clock], -1)
            return self.perceptron(inputs)

        return self.coordinates(network, state)

    @property
    def footprint(self) -> int:
        return 3 * self.coordinates.sites * self.perceptron.size

    def begin_solve(self, batch: int) -> None:
        self.perceptron.draw_mask(batch)

    def to_config(self) -> dict[str, Any]:
        return {
            "space": self.space.to_config(),
            "coordinates": self.coordinates.name,
            "channels": self.coordinates.channels,
            "rank": self.coordinates.rank,
            "architecture": asdict(self.architecture),
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        kind, space = COORDINATES[config["coordinates"]], Space.from_config(config["space"])
        if not kind.suits(space):
            raise ValueError(f"{kind.name} coordinates on {space.describe()}")
        coordinates = kind(space, config["channels"], config["rank"])
        return cls(coordinates, Architecture(**config["architecture"]))
