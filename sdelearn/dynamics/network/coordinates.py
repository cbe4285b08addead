"""What a network sees of a state, and how its output becomes the state's rate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

import torch
from jaxtyping import Float
from torch import Tensor, nn

from sdelearn.encoding.series import StateSeries
from sdelearn.spectral import Frame, Space, State
from sdelearn.spectral.space import along_axes

Network = Callable[[Tensor], Tensor]


class Coordinates(nn.Module, ABC):
    """A subclass is built from its sizes alone; `fit` then fills its buffers from data.

    Attributes:
        usual_network: its depth, width and activation, unless the user says.
        rank: how many combinations of the coefficients the network moves.
        sites: how many times the network is applied to one state.
    """

    name: ClassVar[str]
    standardised: ClassVar[bool] = True
    usual_network: ClassVar[tuple[int, int, str]]
    inputs: int
    outputs: int
    sites = 1
    frame_directions: Float[Tensor, "moving part"]

    def __init__(self, space: Space, channels: int, rank: int) -> None:
        super().__init__()
        self.space, self.channels, self.rank = space, channels, rank
        moving = torch.cat(space.moving(torch.device("cpu")))
        self.register_buffer("frame_directions", moving.diag()[moving].double(), persistent=False)

    @classmethod
    def fit(cls, space: Space, series: StateSeries) -> Self:
        channels = series.states.coefficients.shape[-2]
        return cls(space, channels, channels * space.size)

    @classmethod
    def suits(cls, space: Space) -> bool:
        return True

    @abstractmethod
    def forward(self, network: Network, state: State) -> State:
        """The rate of a batch of states."""

    def directions(self) -> Float[Tensor, "direction entry"]:
        """An orthonormal basis of the changes to `State.to_vector` that a rate can make."""
        return torch.block_diag(
            torch.eye(self.rank).to(self.frame_directions), self.frame_directions
        )

    def _pack(self, scale: Tensor, shift: Tensor) -> Tensor:
        return torch.cat([scale, shift], -1) @ self.frame_directions.T

    def _unpack(self, moving: Tensor) -> tuple[Tensor, ...]:
        return (moving @ self.frame_directions).chunk(2, -1)

    def _register(self, **shapes: tuple[int, ...]) -> None:
        for name, shape in shapes.items():
            self.register_buffer(name, torch.ones(shape, dtype=torch.float64))


class RawCoordinates(Coordinates):
    """The paper's: (c, β, x₀) in, their rates out."""

    name = "raw"
    usual_network = (2, 200, "tanh")
    standardised = False

    def __init__(self, space: Space, channels: int, rank: int) -> None:
        super().__init__(space, channels, rank)
        self.inputs = self.outputs = rank + len(self.frame_directions)

    def forward(self, network: Network, state: State) -> State:
        scale = state.frame.scale
        inputs = torch.cat(
            [state.coefficients.flatten(-2), self._pack(scale, state.frame.shift)], -1
        )
        rates = network(inputs)
        zoom, pan = self._unpack(rates[:, self.rank :])
        return State(rates[:, : self.rank].view_as(state.coefficients), Frame(zoom / scale, pan))


class ReducedCoordinates(Coordinates):
    """The amplitude of c, its shape in the principal components of the data, and the frame.

    Rates of c are proportional to the amplitude, so linear dynamics extrapolate in it exactly.
    """

    name = "reduced"
    usual_network = (1, 32, "tanh")
    max_rank = 48
    components: Float[Tensor, "rank coefficient"]
    least_amplitude: Tensor
    centre: Tensor
    spread: Tensor
    speed: Tensor

    def __init__(self, space: Space, channels: int, rank: int) -> None:
        super().__init__(space, channels, rank)
        self.outputs = rank + len(self.frame_directions)
        self.inputs = self.outputs + 1
        self._register(components=(rank, channels * space.size), least_amplitude=(), speed=())
        self._register(centre=(self.inputs,), spread=(self.inputs,))

    @classmethod
    def fit(cls, space: Space, series: StateSeries) -> Self:
        states = series.states[series.valid]
        vectors = states.coefficients.flatten(-2)
        amplitudes = vectors.norm(dim=-1, keepdim=True)
        least = amplitudes.mean().clamp(min=1e-100) / 100
        noise = float(series.uncertainty[series.valid].median())
        shapes = (vectors / amplitudes.clamp(min=least))[:: math.ceil(len(vectors) / 4000)]
        _, values, components = torch.linalg.svd(shapes, full_matrices=False)
        rank = int(
            (values / math.sqrt(len(shapes)) > max(noise, 3e-8)).sum().clamp(1, cls.max_rank)
        )

        self = cls(space, states.coefficients.shape[-2], rank)
        self.components, self.least_amplitude = components[:rank].clone(), least
        features, _ = self._features(states)
        # What hardly varies is not blown up to unit size, nor is one component against another:
        # the small ones follow the large, and a network sensitive to them would be stiff.
        self.centre = features.mean(0)
        self.spread = features.std(0).clamp(min=max(0.02, 10 * noise))
        self.spread[:rank] = self.spread[:rank].max()
        self.speed = _typical_speed(self._features(series.states)[0], series)
        return self

    def forward(self, network: Network, state: State) -> State:
        features, amplitude = self._features(state)
        rates = self.speed * network((features - self.centre) / self.spread)
        growth = (amplitude * rates[:, : self.rank]) @ self.components
        return State(
            growth.view_as(state.coefficients), Frame(*self._unpack(rates[:, self.rank :]))
        )

    def directions(self) -> Float[Tensor, "direction entry"]:
        return torch.block_diag(self.components, self.frame_directions)

    def _features(self, state: State) -> tuple[Tensor, Tensor]:
        reduced = state.coefficients.flatten(-2) @ self.components.T
        amplitude = reduced.norm(dim=-1, keepdim=True).clamp(min=self.least_amplitude)
        frame = self._pack(state.frame.log_scale, state.frame.shift)
        return torch.cat([reduced / amplitude, amplitude.log(), frame], -1), amplitude


class StencilCoordinates(Coordinates):
    """On periodic axes: one network slides over the values at equally spaced nodes.

    Where the law is the same everywhere, every node of every snapshot is then an example of it.
    """

    name = "stencil"
    usual_network = (2, 24, "silu")
    neighbours: Tensor
    synthesis: Float[Tensor, "mode node"]
    analysis: Float[Tensor, "node mode"]
    centre: Tensor
    spread: Tensor
    speed: Tensor

    def __init__(self, space: Space, channels: int, rank: int) -> None:
        super().__init__(space, channels, rank)
        nodes = [torch.arange(n, dtype=torch.float64) * 2 / n - 1 for n in space.shape]
        matrices = [basis.evaluate(y) for basis, y in zip(space.bases, nodes, strict=True)]
        modes = space.to_dense(torch.eye(space.size, dtype=torch.float64))
        synthesis = along_axes(modes, matrices).flatten(1)

        reach = 17 if space.dimensions == 1 else 5
        steps = [torch.arange(min(n, reach)) - min(n, reach) // 2 for n in space.shape]
        offsets = torch.cartesian_prod(*steps).reshape(-1, space.dimensions).tolist()
        grid, axes = torch.arange(space.size).view(space.shape), list(range(space.dimensions))
        neighbours = torch.stack([grid.roll(offset, axes).flatten() for offset in offsets], -1)

        self.register_buffer("synthesis", synthesis, persistent=False)
        self.register_buffer("analysis", synthesis.inverse(), persistent=False)
        self.register_buffer("neighbours", neighbours, persistent=False)
        self._register(centre=(channels,), spread=(channels,), speed=())
        self.inputs, self.outputs, self.sites = channels * len(offsets), channels, space.size

    @classmethod
    def suits(cls, space: Space) -> bool:
        periodic = all(basis.periodic for basis in space.bases)
        return periodic and space.hyperbolicity is None and space.size <= 256

    @classmethod
    def fit(cls, space: Space, series: StateSeries) -> Self:
        self = super().fit(space, series)
        values = (series.states.coefficients @ self.synthesis).mT
        seen = values[series.valid].flatten(0, 1)
        self.centre = seen.mean(0)
        # Neighbours are strongly correlated, so a window's size counts as variance.
        self.spread = seen.std(0).clamp(min=1e-12) * math.sqrt(self.inputs / 2)
        self.speed = _typical_speed((values / self.spread).flatten(2), series) / math.sqrt(
            self.rank
        )
        return self

    def forward(self, network: Network, state: State) -> State:
        values = ((state.coefficients @ self.synthesis).mT - self.centre) / self.spread
        # Several times quicker than indexing, forwards and backwards.
        places = self.neighbours.view(1, -1, 1).expand(len(values), -1, self.channels)
        windows = values.gather(1, places).view(len(values), self.sites, self.inputs)
        rates = self.speed * self.spread * network(windows)
        rest = torch.zeros_like(state.frame.shift)
        return State(rates.mT @ self.analysis, Frame(rest, rest))


COORDINATES: dict[str, type[Coordinates]] = {
    kind.name: kind for kind in (ReducedCoordinates, StencilCoordinates, RawCoordinates)
}


def _typical_speed(paths: Float[Tensor, "trajectory time feature"], series: StateSeries) -> Tensor:
    distance = paths.diff(dim=1).norm(dim=-1).sum()
    return (distance / series.times.diff().sum()).clamp(min=1e-12)
