"""Ends that follow given values in time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from jaxtyping import Float, Int
from torch import Tensor

from sdelearn.spectral.splines import Splines


@dataclass(frozen=True)
class DrivenEnds:
    """The lift of the driven boundary values in time, for a batch of states.

    Attributes:
        runs: the run of each state, which may stand for several states in a row.
    """

    lifts: Splines
    runs: Int[Tensor, " batch"]

    @staticmethod
    def through(times: Sequence[Tensor], lifts: Sequence[Tensor]) -> "DrivenEnds":
        """Interpolate each run's lifts (time, channel, mode), for one state per run."""
        knots, values = ([one.detach().cpu().numpy() for one in part] for part in (times, lifts))
        device = times[0].device
        return DrivenEnds(
            Splines.through(knots, values).to(device), torch.arange(len(times), device=device)
        )

    def __getitem__(self, batch_index: Any) -> "DrivenEnds":
        return replace(self, runs=self.runs[batch_index])

    def __call__(
        self, t: Float[Tensor, " batch"], derivative: int = 0
    ) -> Float[Tensor, "batch channel mode"]:
        return self.lifts(self.runs.repeat_interleave(len(t) // len(self.runs)), t, derivative)
