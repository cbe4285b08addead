"""The change of units between the user's numbers and the non-dimensional ones inside."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sdelearn.observations.types import Trajectory
from sdelearn.spectral import Points, Samples

DWARFING = 3.0
"""A level that exceeds a field's variation by this factor is subtracted before the expansion."""


@dataclass(frozen=True)
class FieldUnit:
    """user's value = background + amplitude × inner value. A complex field takes two channels.

    Attributes:
        level: the law's terms are functions of the user's value minus this level.
    """

    name: str = "u"
    amplitude: float = 1.0
    background: float = 0.0
    is_complex: bool = False
    level: float = 0.0

    @property
    def offset(self) -> float:
        """The value of the field in the law's terms where the inner value is 0."""
        return self.background - self.level


@dataclass(frozen=True)
class Units:
    """user's x = length × inner x, and user's t = start + duration × inner t.

    x is not offset: frames absorb an offset, and a term such as x² u must keep its form.
    """

    lengths: tuple[float, ...] = (1.0,)
    fields: tuple[FieldUnit, ...] = (FieldUnit(),)
    start: float = 0.0
    duration: float = 1.0

    @property
    def channel_fields(self) -> list[FieldUnit]:
        return [field for field in self.fields for _ in range(1 + field.is_complex)]

    def inner_times(self, times: np.ndarray) -> Tensor:
        return torch.as_tensor((np.asarray(times, float) - self.start) / self.duration)

    def user_times(self, times: Tensor) -> np.ndarray:
        return self.start + self.duration * times.cpu().numpy()

    def inner_points(self, trajectory: Trajectory) -> Points:
        if trajectory.grid is None:
            assert trajectory.points is not None
            inner = torch.as_tensor(trajectory.points / np.array(self.lengths))
            return Points(inner.unbind(-1), scattered=True)
        axes = zip(trajectory.grid, self.lengths, strict=True)
        ticks = tuple(torch.as_tensor(x / length) for x, length in axes)
        return Points(ticks, weights=tuple(_cell_widths(x) for x in ticks))

    def inner_samples(self, trajectory: Trajectory) -> Samples:
        return Samples(self.inner_points(trajectory), self.inner_values(trajectory.values))

    def inner_values(self, fields: dict[str, np.ndarray]) -> Tensor:
        channels = []
        for field in self.fields:
            values = fields[field.name].astype(complex if field.is_complex else float)
            values -= field.background
            values /= field.amplitude
            channels += [values.real, values.imag] if field.is_complex else [values]
        return torch.as_tensor(np.stack(channels, 1))

    def user_values(self, values: Tensor, *, rate: bool = False) -> dict[str, np.ndarray]:
        """Fields by name from inner values (snapshot, channel, *point), or from inner ∂u/∂t."""
        channels = iter(values.detach().cpu().numpy().swapaxes(0, 1))
        fields = {}
        for field in self.fields:
            inner = next(channels) + 1j * next(channels) if field.is_complex else next(channels)
            scaled = field.amplitude * inner
            fields[field.name] = scaled / self.duration if rate else scaled + field.background
        return fields

    def to_config(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def from_config(config: dict[str, Any]) -> "Units":
        fields = tuple(FieldUnit(**field) for field in config["fields"])
        return Units(tuple(config["lengths"]), fields, config["start"], config["duration"])


def _cell_widths(ticks: Tensor) -> Tensor:
    """Weights of a midpoint rule: equal on a uniform grid, so that every sample counts alike."""
    return torch.gradient(ticks)[0] if len(ticks) > 1 else torch.ones_like(ticks)
