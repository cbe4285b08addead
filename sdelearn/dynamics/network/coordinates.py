"""What a network sees of a state, and how its output becomes the state's rate."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, Self

import torch
from jaxtyping import Float
from torch import Tensor, nn

from sdelearn.encoding.series import StateSeries
from sdelearn.spectral import Frame, Points, Space, State
from sdelearn.spectral.factorisations import svd
from sdelearn.spectral.space import along_axes

Variables = Float[Tensor, "batch *site variable"]
Outputs = Float[Tensor, "batch *site output"]

_LEAST = 0.01  # share of the mean amplitude below which a field is not normalised


class Coordinates(nn.Module, ABC):
    """The variables in which a network acts. `fit` fills a subclass's buffers from data.

    Attributes:
        usual_network: the default depth, width and activation.
        rank: how many combinations of the coefficients the network moves.
        sites: how many times the network is applied to one state.
        degrees: the degrees of the polynomial models that a network may start from.
        size: how many `variables` a site has.
        inputs: how many `features` the network takes at a site.
    """

    name: ClassVar[str]
    standardised: ClassVar[bool] = True
    usual_network: ClassVar[tuple[int, int, str]]
    size: int
    inputs: int
    outputs: int
    degrees: tuple[int, ...] = (1, 2)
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

    def enter(self, state: State) -> State:
        """The same field, in the form that `variables` reads."""
        return state

    @abstractmethod
    def variables(self, state: State) -> Variables:
        """The variables at each site: of order one, and affine in the coefficients."""

    def own(self, variables: Variables) -> Outputs:
        """The variables whose rates a site outputs."""
        return variables

    def features(self, variables: Variables) -> tuple[Tensor, Tensor | float]:
        """What a network sees, and the factor that turns its output into the rates of `own`."""
        return variables, 1.0

    @abstractmethod
    def rate(self, rates: Outputs, state: State) -> State:
        """The rate of a batch of states, from that of their `own` variables."""

    def nodes(self, frame: Frame) -> Points:
        """A grid on which to read the inputs of states with about this frame."""
        return self.space.quadrature(frame, 1.0)

    def around(self, values: Float[Tensor, "batch channel node"]) -> Variables:
        """The values at the `nodes` that each site sees."""
        return values.flatten(1)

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
    """The paper's coordinates: the network maps (c, β, x₀) to their rates."""

    name = "raw"
    usual_network = (2, 200, "tanh")
    standardised = False
    degrees = ()

    def __init__(self, space: Space, channels: int, rank: int) -> None:
        super().__init__(space, channels, rank)
        self.size = self.inputs = self.outputs = rank + len(self.frame_directions)

    def variables(self, state: State) -> Variables:
        frame = self._pack(state.frame.scale, state.frame.shift)
        return torch.cat([state.coefficients.flatten(-2), frame], -1)

    def rate(self, rates: Outputs, state: State) -> State:
        zoom, pan = self._unpack(rates[:, self.rank :])
        growth = rates[:, : self.rank].view_as(state.coefficients)
        return State(growth, Frame(zoom / state.frame.scale, pan))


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
        self.size = self.outputs = rank + len(self.frame_directions)
        self.inputs = self.outputs + 1
        if len(self.frame_directions):  # no law is quadratic in a moving frame, and fits blow up
            self.degrees = (1,)
        self._register(components=(rank, channels * space.size), least_amplitude=(), speed=())
        self._register(centre=(self.inputs,), spread=(self.inputs,))

    @classmethod
    def fit(cls, space: Space, series: StateSeries) -> Self:
        states = series.states[series.valid]
        vectors = states.coefficients.flatten(-2)
        amplitudes = vectors.norm(dim=-1, keepdim=True)
        least = amplitudes.mean().clamp(min=1e-100) * _LEAST
        noise = float(series.uncertainty[series.valid].median())
        # About 4000 states bound the cost of the SVD. Components below the noise are dropped.
        shapes = (vectors / amplitudes.clamp(min=least))[:: math.ceil(len(vectors) / 4000)]
        _, values, components = svd(shapes)
        rank = int(
            (values / math.sqrt(len(shapes)) > max(noise, 3e-9)).sum().clamp(1, cls.max_rank)
        )

        self = cls(space, states.coefficients.shape[-2], rank)
        self.components, self.least_amplitude = components[:rank].clone(), least
        features, _ = self._unscaled(self.variables(states))
        # Nearly constant features are not scaled up to unit size, and all components share one
        # scale: the small ones follow the large, and a network sensitive to them would be stiff.
        self.centre = features.mean(0)
        self.spread = features.std(0).clamp(min=max(0.02, 10 * noise))
        self.spread[:rank] = self.spread[:rank].max()
        self.speed = _typical_speed(self._unscaled(self.variables(series.states))[0], series)
        return self

    def variables(self, state: State) -> Variables:
        reduced = state.coefficients.flatten(-2) @ self.components.T
        frame = self._pack(state.frame.log_scale, state.frame.shift)
        return torch.cat([reduced * (_LEAST / self.least_amplitude), frame], -1)

    def features(self, variables: Variables) -> tuple[Tensor, Tensor]:
        features, amplitude = self._unscaled(variables)
        gain = nn.functional.pad(
            amplitude.expand(-1, self.rank), (0, self.size - self.rank), value=1.0
        )
        return (features - self.centre) / self.spread, self.speed * gain

    def rate(self, rates: Outputs, state: State) -> State:
        growth = (rates[:, : self.rank] * (self.least_amplitude / _LEAST)) @ self.components
        return State(
            growth.view_as(state.coefficients), Frame(*self._unpack(rates[:, self.rank :]))
        )

    def directions(self) -> Float[Tensor, "direction entry"]:
        return torch.block_diag(self.components, self.frame_directions)

    def _unscaled(self, variables: Variables) -> tuple[Tensor, Tensor]:
        reduced, frame = variables[..., : self.rank], variables[..., self.rank :]
        amplitude = reduced.norm(dim=-1, keepdim=True).clamp(min=_LEAST)
        size = (amplitude * (self.least_amplitude / _LEAST)).log()
        return torch.cat([reduced / amplitude, size, frame], -1), amplitude


class RestingCoordinates(ReducedCoordinates):
    """Reduced coordinates of the field, re-expanded in one fixed frame.

    A frame that follows the field makes even linear dynamics nonlinear.
    """

    name = "resting"
    frame: Float[Tensor, "2 axis"]

    def __init__(self, space: Space, channels: int, rank: int) -> None:
        super().__init__(space, channels, rank)
        self._register(frame=(2, space.dimensions))
        self.degrees = (1, 2)

    @classmethod
    def fit(cls, space: Space, series: StateSeries) -> Self:
        frame = mean_frame(series)
        self = super().fit(space, replace(series, states=_expanded(space, series.states, frame)))
        self.frame = torch.stack([frame.log_scale, frame.shift])
        return self

    def enter(self, state: State) -> State:
        return _expanded(self.space, state, Frame(*self.frame))


class StencilCoordinates(Coordinates):
    """Values at equally spaced nodes of periodic axes, with one network applied at each.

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
        matrices = [basis.evaluate(_evenly(basis.size)) for basis in space.bases]
        modes = space.to_dense(torch.eye(space.size, dtype=torch.float64))
        synthesis = along_axes(modes, matrices).flatten(1)

        # The stencil's width in nodes along each axis.
        reach = 17 if space.dimensions == 1 else 5
        steps = [torch.arange(min(n, reach)) - min(n, reach) // 2 for n in space.shape]
        offsets = torch.cartesian_prod(*steps).reshape(-1, space.dimensions).tolist()
        grid, axes = torch.arange(space.size).view(space.shape), list(range(space.dimensions))
        neighbours = torch.stack([grid.roll(offset, axes).flatten() for offset in offsets], -1)

        self.register_buffer("synthesis", synthesis, persistent=False)
        self.register_buffer("analysis", synthesis.inverse(), persistent=False)
        self.register_buffer("neighbours", neighbours, persistent=False)
        self._register(centre=(channels,), spread=(channels,), speed=())
        self.size = self.inputs = channels * len(offsets)
        self.outputs, self.sites, self.middle = channels, space.size, offsets.index([0] * len(axes))

    @classmethod
    def suits(cls, space: Space) -> bool:
        periodic = all(basis.periodic for basis in space.bases)
        # The transforms are dense matrices, which limits the number of modes.
        return periodic and space.hyperbolicity is None and space.size <= 256

    @classmethod
    def fit(cls, space: Space, series: StateSeries) -> Self:
        self = super().fit(space, series)
        values = (series.states.coefficients @ self.synthesis).mT
        seen = values[series.valid].flatten(0, 1)
        self.centre = seen.mean(0)
        # Neighbours are strongly correlated, so a stencil's size counts as variance.
        self.spread = seen.std(0).clamp(min=1e-12) * math.sqrt(self.inputs / 2)
        self.speed = _typical_speed((values / self.spread).flatten(2), series) / math.sqrt(
            self.rank
        )
        return self

    def variables(self, state: State) -> Variables:
        values = state.coefficients @ self.synthesis
        return self.around((values - self.centre[:, None]) / self.spread[:, None])

    def own(self, variables: Variables) -> Outputs:
        return variables.unflatten(-1, (-1, self.channels))[..., self.middle, :]

    def features(self, variables: Variables) -> tuple[Tensor, Tensor]:
        return variables, self.speed

    def rate(self, rates: Outputs, state: State) -> State:
        rest = torch.zeros_like(state.frame.shift)
        return State((self.spread * rates).mT @ self.analysis, Frame(rest, rest))

    def nodes(self, frame: Frame) -> Points:
        axes = zip(self.space.shape, frame.scale, frame.shift, strict=True)
        return Points(tuple(shift + _evenly(size).to(shift) / scale for size, scale, shift in axes))

    def around(self, values: Float[Tensor, "batch channel node"]) -> Variables:
        # Several times quicker than indexing, forwards and backwards.
        places = self.neighbours.view(1, -1, 1).expand(len(values), -1, values.shape[1])
        return values.mT.gather(1, places).view(len(values), self.sites, -1)


COORDINATES: dict[str, type[Coordinates]] = {
    kind.name: kind for kind in (ReducedCoordinates, StencilCoordinates, RawCoordinates)
}


def mean_frame(series: StateSeries) -> Frame:
    frame = series.states[series.valid].frame
    return Frame(frame.log_scale.mean(0), frame.shift.mean(0))


def _expanded(space: Space, state: State, frame: Frame) -> State:
    coefficients = space.project(space.decode(state, space.quadrature(frame)))
    like = state.frame.shift
    return State(coefficients, Frame(frame.log_scale.expand_as(like), frame.shift.expand_as(like)))


def _evenly(count: int) -> Tensor:
    return torch.arange(count, dtype=torch.float64) * 2 / count - 1


def _typical_speed(paths: Float[Tensor, "trajectory time feature"], series: StateSeries) -> Tensor:
    distance = paths.diff(dim=1).norm(dim=-1).sum()
    return (distance / series.times.diff().sum()).clamp(min=1e-12)
