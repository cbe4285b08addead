"""How a model turns a field into a state: its space, its frame rule and its fixed frame."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sdelearn.errors import InputError
from sdelearn.spectral import Frame, Samples, Space, State
from sdelearn.spectral.frames import FRAME_RULES, Field, expand, follow_moments, minimise_indicator


@dataclass(frozen=True)
class Encoder:
    """
    Attributes:
        log_scale, shift: per axis; the frame where it cannot move, and a first guess where it can.
        stretch: per axis, the factor between β and the β that the moments of |u|² give.
    """

    space: Space
    log_scale: tuple[float, ...]
    shift: tuple[float, ...]
    stretch: tuple[float, ...]
    rule: str = "moments"

    def __post_init__(self) -> None:
        if self.rule not in FRAME_RULES:
            raise InputError(
                f"No frame rule is called {self.rule!r}. Set --data.frame to one of {FRAME_RULES}."
            )

    def rest_frame(self, *batch: int) -> Frame:
        parts = torch.tensor([self.log_scale, self.shift], dtype=torch.float64)
        return Frame(parts[0].repeat(*batch, 1), parts[1].repeat(*batch, 1))

    def encode_function(self, field: Field, guess: Frame) -> State:
        """States of functions that can be evaluated anywhere."""
        stretch = torch.tensor(self.stretch, dtype=torch.float64)
        frame = follow_moments(self.space, field, guess, stretch)
        if self.rule == "indicator":
            frame = minimise_indicator(self.space, field, frame)
        return expand(self.space, field, frame)

    def encode(self, samples: Samples) -> tuple[State, Tensor]:
        """States of sampled snapshots, and the relative error that noise leaves in each."""
        raise NotImplementedError

    def to_config(self) -> dict[str, Any]:
        return {**vars(self), "space": self.space.to_config()}

    @staticmethod
    def from_config(config: dict[str, Any]) -> "Encoder":
        return Encoder(**{**config, "space": Space.from_config(config["space"])})
