"""The paper's right-hand side: a neural network on the coefficients and the frame."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, Self

import torch
from jaxtyping import Float
from torch import Tensor, nn

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation.rates import estimate_rates
from sdelearn.dynamics.network.coordinates import COORDINATES, Coordinates, RestingCoordinates
from sdelearn.dynamics.network.inputs import InputComponents
from sdelearn.dynamics.network.perceptron import Architecture, Perceptron
from sdelearn.dynamics.network.polynomial import Polynomial
from sdelearn.encoding.series import StateSeries
from sdelearn.spectral import Points, Space, State

__all__ = ["COORDINATES", "Architecture", "NetworkDynamics"]

_STORED = COORDINATES | {RestingCoordinates.name: RestingCoordinates}


class NetworkDynamics(Dynamics):
    """A perceptron, added to the polynomial that training starts from, if there is one.

    Attributes:
        pace: for a network of second order in time, the typical ratio of a field's rate to the
            field. Its states have further channels, which hold the rates divided by this.
    """

    name = "network"
    _shows_rates = False

    def __init__(
        self,
        coordinates: Coordinates,
        architecture: Architecture,
        inputs: Sequence[InputComponents] = (),
        polynomial: Polynomial | None = None,
        pace: float | None = None,
    ) -> None:
        super().__init__()
        self.space = coordinates.space
        self.coordinates, self.polynomial, self.pace = coordinates, polynomial, pace
        self.inputs = nn.ModuleList(inputs)
        self.architecture = architecture = architecture.completed(*coordinates.usual_network)
        seen = coordinates.inputs + sum(one.rank for one in inputs) + architecture.time_input
        self.perceptron = Perceptron(
            seen, coordinates.outputs, architecture, coordinates.standardised
        )

    @classmethod
    def fit(
        cls,
        kind: type[Coordinates],
        architecture: Architecture,
        space: Space,
        series: StateSeries,
        second_order: bool = False,
    ) -> Self:
        """An untrained network, scaled to the states and inputs of `series`."""
        pace = None
        if second_order:
            rates, fields = estimate_rates(series, space), series.states.coefficients
            pace = float(rates[series.valid].norm() / (fields[series.valid].norm() + 1e-300)) or 1.0
        coordinates = kind.fit(space, _with_rates(series, space, pace))
        numbers = range(len(series.drive.signals))
        inputs = [InputComponents.fit(coordinates, series, number) for number in numbers]
        return cls(coordinates, architecture, inputs, pace=pace)

    @property
    def is_second_order(self) -> bool:
        return self.pace is not None

    def completed(self, series: StateSeries) -> StateSeries:
        """`series` with estimated rates u_t as further channels, if the network needs them."""
        whole = series.states.coefficients.shape[-2] == self.coordinates.channels
        return series if whole else _with_rates(series, self.space, self.pace)

    def along(self, series: StateSeries) -> Self:
        """A view for forecasts of `series`, whose results have the same channels as it."""
        view, whole = super().along(series), self.completed(series)
        view._shows_rates = whole is series
        if whole is not series:
            view.start_rates = whole.states.coefficients[:, 0].chunk(2, 1)[1]
        return view

    def forward(self, t: Float[Tensor, " batch"], state: State) -> State:
        variables, given = self.arguments(t, state)
        features, gain = self.coordinates.features(variables)
        seen = [features, given]
        if self.architecture.time_input:
            seen.append(t.expand(*features.shape[1:-1], 1, -1).movedim(-1, 0))
        rates = gain * self.perceptron(torch.cat(seen, -1))
        if self.polynomial is not None:
            rates = rates + self.polynomial(variables, given)
        return self.coordinates.rate(rates, state)

    def arguments(self, t: Float[Tensor, " batch"], state: State) -> tuple[Tensor, Tensor]:
        """At each site, the variables of the state and the components of the inputs."""
        variables = self.coordinates.variables(state)
        given = [one(self.coordinates, self.drive, n, t) for n, one in enumerate(self.inputs)]
        return variables, torch.cat([variables[..., :0], *given], -1)

    def enter(self, start: State) -> State:
        if self.is_second_order and len(start.batch_shape) == 1:
            start = self._with_rates(start, self.coordinates.channels)
        return self.coordinates.enter(start)

    def leave(self, states: State) -> State:
        if self._shows_rates or not self.is_second_order:
            return states
        return State(states.coefficients.chunk(2, -2)[0], states.frame)

    def rate_at(self, t: Float[Tensor, " batch"], state: State, points: Points) -> Tensor:
        """F at `points`; for a network of second order in time, ∂u_t/∂t."""
        rates = super().rate_at(t, self.enter(state), points)
        return rates if self.pace is None else self.pace * rates.chunk(2, 1)[1]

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
            "inputs": [one.rank for one in self.inputs],
            "polynomial": self.polynomial and [self.polynomial.bilinear, self.polynomial.squared],
            "pace": self.pace,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        kind, space = _STORED[config["coordinates"]], Space.from_config(config["space"])
        if not kind.suits(space):
            raise ValueError(f"{kind.name} coordinates on {space.describe()}")
        coordinates = kind(space, config["channels"], config["rank"])
        # Format 1 had no inputs, polynomial or pace.
        ranks, form = config.get("inputs", []), config.get("polynomial")
        inputs = [InputComponents(coordinates, rank) for rank in ranks]
        polynomial = Polynomial(coordinates, sum(ranks), *form) if form else None
        pace = config.get("pace")
        if pace is not None and not (0 < pace < math.inf and config["channels"] % 2 == 0):
            raise ValueError(f"rates of the size {pace} among {config['channels']} channels")
        return cls(coordinates, Architecture(**config["architecture"]), inputs, polynomial, pace)


def _with_rates(series: StateSeries, space: Space, pace: float | None) -> StateSeries:
    if pace is None:
        return series
    channels = [series.states.coefficients, estimate_rates(series, space) / pace]
    return replace(series, states=State(torch.cat(channels, -2), series.states.frame))
