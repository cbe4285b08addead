"""The interface of a right-hand side."""

import copy
import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.uncertainty import Uncertainty
from sdelearn.encoding.drive import Drive
from sdelearn.encoding.series import StateSeries
from sdelearn.solvers.system import ODESystem
from sdelearn.spectral import Points, Space, State


class Dynamics(ODESystem):
    """A system of ODEs on the states of one space, with parameters to learn and to store.

    Attributes:
        start_rates: initial values of the hidden channels, such as u_t in a law of second order in
            time. None means zero.
    """

    name: ClassVar[str]
    space: Space
    uncertainty: Uncertainty | None = None
    drive = Drive()
    start_rates: Float[Tensor, "batch channel mode"] | None = None

    def under(self, drive: Drive) -> Self:
        """A view with the same parameters, for a batch of states that have these inputs."""
        other = copy.copy(self)
        other.drive = drive
        return other

    def along(self, series: StateSeries) -> Self:
        """A view with the inputs and ends needed to forecast each trajectory from its start."""
        return self.under(series.drive[:, 0])

    @property
    def has_memory(self) -> bool:
        """Whether a forecast depends on what went before its start."""
        return False

    def after(self, history: StateSeries) -> Self:
        """The view for forecasts that begin where these runs end."""
        return self

    @abstractmethod
    def to_config(self) -> dict[str, Any]:
        """Plain values from which `from_config` builds a module that takes this state dict."""

    @classmethod
    @abstractmethod
    def from_config(cls, config: dict[str, Any]) -> Self: ...

    @property
    def is_second_order(self) -> bool:
        return False

    @property
    def footprint(self) -> int:
        """About how many numbers backpropagation keeps of one state for each call."""
        return 8 * math.prod(self.space.shape)

    def rate_at(self, t: Float[Tensor, " batch"], state: State, points: Points) -> Tensor:
        """F[u; x, t] at points, as (batch, channel, *point)."""
        return self.space.time_derivative(state, self(t, state), points)

    def _with_rates(self, state: State, channels: int) -> State:
        """The state extended to `channels` channels by `start_rates`, or by zeros."""
        own = state.coefficients
        if not (missing := channels - own.shape[1]):
            return state
        rates = own.new_zeros(1, missing, 1) if self.start_rates is None else self.start_rates
        rates = rates.repeat_interleave(len(own) // len(rates), 0).expand(-1, -1, own.shape[-1])
        return State(torch.cat([own, rates], 1), state.frame)
