"""Trajectories of states, each at its own times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from sdelearn.spectral import State


@dataclass(frozen=True)
class StateSeries:
    """States with batch shape (trajectory, time). A short trajectory repeats its last snapshot.

    Attributes:
        uncertainty: the relative L² error that noise is estimated to leave in each state.
    """

    times: Float[Tensor, "trajectory time"]
    states: State
    uncertainty: Float[Tensor, "trajectory time"]

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: Any) -> "StateSeries":
        return StateSeries(self.times[index], self.states[index], self.uncertainty[index])

    @property
    def valid(self) -> Bool[Tensor, "trajectory time"]:
        """False on the padding."""
        return self.times.diff(prepend=self.times[:, :1] - torch.inf) > 0

    def to(self, device: torch.device) -> "StateSeries":
        states = self.states.map(lambda part: part.to(device))
        return StateSeries(self.times.to(device), states, self.uncertainty.to(device))

    @staticmethod
    def cat(parts: Sequence["StateSeries"]) -> "StateSeries":
        """Join sets of trajectories, padding them to one length."""
        steps = torch.arange(max(part.times.shape[1] for part in parts))
        padded = [part[:, steps.clamp(max=part.times.shape[1] - 1)] for part in parts]
        return StateSeries(
            torch.cat([part.times for part in padded]),
            State.cat([part.states for part in padded]),
            torch.cat([part.uncertainty for part in padded]),
        )
