"""What a network sees of an input."""

import math
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor, nn

from sdelearn.dynamics.network.coordinates import Coordinates, mean_frame
from sdelearn.encoding.drive import Drive
from sdelearn.encoding.series import StateSeries
from sdelearn.spectral import Frame, Points
from sdelearn.spectral.factorisations import svd

_MOST_RANK = 8  # principal components kept per input
_LEAST_SHARE = 1e-6  # relative singular value below which a component is rounding error
_MOST_SNAPSHOTS = 500  # snapshots sampled for the SVD


class InputComponents(nn.Module):
    """The principal components of an input's values at the nodes that a site sees.

    A number or a series has one, and an input that is the same in all training data has none.
    """

    frame: Float[Tensor, "2 axis"]
    centre: Float[Tensor, " value"]
    components: Float[Tensor, "value rank"]

    def __init__(self, coordinates: Coordinates, rank: int) -> None:
        super().__init__()
        if not 0 <= rank <= _MOST_RANK:
            raise ValueError(f"{rank} components of an input")
        self.rank = rank
        frame = torch.zeros(2, coordinates.space.dimensions, dtype=torch.float64)
        nodes = math.prod(map(len, coordinates.nodes(Frame(*frame)).coordinates))
        size = coordinates.around(frame.new_zeros(1, 1, nodes)).shape[-1]
        self.register_buffer("frame", frame)
        self.register_buffer("centre", frame.new_zeros(size))
        self.register_buffer("components", frame.new_zeros(size, rank))

    @classmethod
    def fit(cls, coordinates: Coordinates, series: StateSeries, number: int) -> Self:
        frame, snapshots = mean_frame(series), series[series.valid]
        draws = torch.Generator().manual_seed(0)
        few = snapshots[torch.randperm(len(snapshots), generator=draws)[:_MOST_SNAPSHOTS]]
        values = _values(coordinates, coordinates.nodes(frame), few.drive, number, few.times)
        values = values.flatten(0, -2)
        _, sizes, components = svd(values - values.mean(0))

        self = cls(coordinates, min(int((sizes > _LEAST_SHARE * values.norm()).sum()), _MOST_RANK))
        self.frame, self.centre = torch.stack([frame.log_scale, frame.shift]), values.mean(0)
        # The first component has unit variance, and the others share its scale.
        self.components = components[: self.rank].T * (math.sqrt(len(values)) / sizes[0])
        return self

    def forward(
        self, coordinates: Coordinates, drive: Drive, number: int, t: Float[Tensor, " batch"]
    ) -> Float[Tensor, "batch *site rank"]:
        values = _values(coordinates, coordinates.nodes(Frame(*self.frame)), drive, number, t)
        return (values - self.centre) @ self.components


def _values(
    coordinates: Coordinates, nodes: Points, drive: Drive, number: int, t: Tensor
) -> Float[Tensor, "batch *site value"]:
    values = drive.at(number, t, nodes, [0] * nodes.rank)
    return coordinates.around(values.expand(-1, -1, *map(len, nodes.coordinates)).flatten(2))
