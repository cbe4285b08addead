"""The interface of a right-hand side."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from jaxtyping import Float, Inexact
from torch import Tensor, nn

from sdelearn.spectral import Points, Space, State


@dataclass(frozen=True)
class StiffPart:
    """A linear map V diag(rates) V⁻¹ on state vectors that holds the fast rates of a dynamics.

    It need not be exact: solvers treat what it misses explicitly.
    """

    rates: Inexact[Tensor, "batch eigenmode"]
    to_modes: Callable[[Float[Tensor, "batch entry"]], Inexact[Tensor, "batch eigenmode"]]
    from_modes: Callable[[Inexact[Tensor, "batch eigenmode"]], Float[Tensor, "batch entry"]]


class Dynamics(nn.Module, ABC):
    """d(c, log β, x₀)/dt as a function of time and state, in inner units and float64."""

    name: ClassVar[str]
    space: Space

    @abstractmethod
    def forward(self, t: Float[Tensor, " batch"], state: State) -> State:
        """The rate of each state of a batch, each at its own time."""

    @abstractmethod
    def to_config(self) -> dict[str, Any]:
        """Plain values from which `from_config` builds a module that takes this state dict."""

    @classmethod
    @abstractmethod
    def from_config(cls, config: dict[str, Any]) -> Self: ...

    @property
    def footprint(self) -> int:
        """About how many numbers backpropagation keeps of one state for each call."""
        return 8 * math.prod(self.space.shape)

    def rate_at(self, t: Float[Tensor, " batch"], state: State, points: Points) -> Tensor:
        """F[u; x, t] at points, as (batch, channel, *point)."""
        return self.space.time_derivative(state, self(t, state), points)

    def begin_solve(self, batch: int) -> None:
        """Draw whatever is random once for a whole solve: solvers need a smooth rate."""

    def enter(self, start: State) -> State:
        """The state that a solve really starts from, such as one that meets boundary conditions."""
        return start

    def leave(self, states: State) -> State:
        """The states of a solve as members of `space`, if `enter` took them out of it."""
        return states

    def stiff_part(self, t: Float[Tensor, " batch"], state: State) -> StiffPart | None:
        """What solvers should integrate exactly near these states, if anything."""
        return None
