"""The interface of a right-hand side."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from jaxtyping import Float
from torch import Tensor, nn

from sdelearn.spectral import Space, State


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

    def begin_solve(self, batch: int) -> None:
        """Draw whatever is random once for a whole solve: solvers need a smooth rate."""
