"""Trajectories of states, each at its own times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from sdelearn.encoding.drive import Drive
from sdelearn.spectral import Frame, Space, State

_ENOUGH = 500  # states sampled to estimate a mean
_NOISY = 0.1  # relative error of a state above which the loss stops dividing by its own norm


@dataclass(frozen=True)
class StateSeries:
    """States with batch shape (trajectory, time). A short trajectory repeats its last snapshot.

    Attributes:
        uncertainty: the relative L² error that noise is estimated to leave in each state.
        drive: the inputs. `to_config` and `cat` leave them out.
    """

    times: Float[Tensor, "trajectory time"]
    states: State
    uncertainty: Float[Tensor, "trajectory time"]
    drive: Drive = field(default_factory=Drive)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(**{name: part[index] for name, part in vars(self).items()})

    def under(self, drive: Drive) -> "StateSeries":
        """This series with the inputs `drive`, which has one entry per trajectory."""
        return replace(self, drive=drive.repeated(self.times.shape[1]))

    @property
    def valid(self) -> Bool[Tensor, "trajectory time"]:
        """False on the padding."""
        return self.times.diff(prepend=self.times[:, :1] - torch.inf) > 0

    def least_norm(self, space: Space) -> float:
        """A floor for ‖u‖² in relative errors, so that states lost in noise do not dominate."""
        step = math.ceil(int(self.valid.sum()) / _ENOUGH)
        some = self[tuple(index[::step] for index in self.valid.nonzero(as_tuple=True))]
        norms = space.squared_norm(some.states)
        return float((norms * (some.uncertainty / _NOISY).square()).mean().minimum(norms.mean()))

    def to(self, device: torch.device) -> "StateSeries":
        states = self.states.map(lambda part: part.to(device))
        uncertainty, drive = self.uncertainty.to(device), self.drive.to(device)
        return StateSeries(self.times.to(device), states, uncertainty, drive)

    def windows(self, length: int) -> Self:
        """Stretches of up to `length` intervals, each starting where the last one ended."""
        last = self.times.shape[1] - 1
        length = min(length, last)
        steps = torch.arange(0, last, length)[:, None] + torch.arange(length + 1)
        stacked = self[:, steps.clamp(max=last)]
        # Drop the windows that lie wholly in the padding.
        return stacked[stacked.times[..., 1] > stacked.times[..., 0]]

    def to_config(self) -> list[Tensor]:
        frame = self.states.frame
        return [
            self.times,
            self.states.coefficients,
            frame.log_scale,
            frame.shift,
            self.uncertainty,
        ]

    @staticmethod
    def from_config(config: list[Tensor]) -> "StateSeries":
        times, coefficients, log_scale, shift, uncertainty = config
        return StateSeries(times, State(coefficients, Frame(log_scale, shift)), uncertainty)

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
