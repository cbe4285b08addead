"""A description of the noise of samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.encoding.units import Units
from sdelearn.observations.types import Labels
from sdelearn.spectral.space import along_axes

CLEAN = 1e-4
"""Noise below this share of a field's peak is taken for a simulation's numerical error."""


@dataclass(frozen=True)
class Noise:
    """The variance and the correlations of the samples' noise, in inner units.

    Attributes:
        variances: by channel, (a, b, p, level) of the variance a + b |u + level|^p.
        correlation_time: the time over which the correlation of a sensor's errors falls by e.
        correlations: by axis, between samples 1, 2, … ticks apart.
        glitches: the share of the samples that are left out.
        stated: the typical size of the user's own uncertainties, by channel, if there are any. Each
            sample's deviation is then in proportion to its own.
    """

    variances: tuple[tuple[float, float, float, float], ...]
    correlation_time: float = 0.0
    correlations: tuple[tuple[float, ...], ...] = ()
    glitches: float = 0.0
    stated: tuple[float, ...] = ()

    @property
    def peak(self) -> float:
        """The largest standard deviation, as a share of the field's peak."""
        return max(a + b * (1 + abs(level)) ** p for a, b, p, level in self.variances) ** 0.5

    @property
    def is_clean(self) -> bool:
        return self.peak < CLEAN

    @property
    def has_floor(self) -> bool:
        """Whether the noise is signal-dependent or spatially correlated, and not negligible.

        The model then overstates the noise where the signal vanishes, or at fine scales. Small
        residuals there must not lower the estimate of the noise everywhere.
        """
        growing = any(b for _, b, _, _ in self.variances)
        return (growing or any(self.correlations)) and not self.is_clean

    def resembles(self, other: "Noise") -> bool:
        sizes = (self.peak, other.peak), (self.correlation_time, other.correlation_time)
        # Levels and correlation times within 10% count as equal.
        return all(max(pair) <= 1.1 * min(pair) for pair in sizes)

    @property
    def is_patterned(self) -> bool:
        """Whether the noise is correlated in both time and space, like a wrong law's error."""
        return bool(self.correlation_time) and any(self.correlations)

    def deviation(self, values: Float[Tensor, "time channel *point"]) -> Tensor:
        """The standard deviation of samples with these true values, broadcast where constant."""
        shape = (1, -1, *[1] * (values.ndim - 2))
        a, b, p, level = (part.view(shape) for part in values.new_tensor(self.variances).T)
        return (a + b * (values + level).abs() ** p if b.any() else a).sqrt()

    def roots(self, shape: Sequence[int], like: Tensor) -> list[Tensor]:
        """For each axis of a grid, a lower triangular root of the correlation matrix."""
        lags = self.correlations if len(self.correlations) == len(shape) else ((),) * len(shape)
        return [_root(like.new_tensor([1, *own]), n) for own, n in zip(lags, shape, strict=True)]

    def draw(self, values: Tensor, random: torch.Generator) -> Float[Tensor, "time channel *point"]:
        """Random noise for snapshots with these true values, independent between snapshots."""
        white = torch.randn(values.shape, generator=random, dtype=values.dtype)
        if any(self.correlations):
            white = along_axes(white, self.roots(values.shape[2:], values))
        return self.deviation(values) * white

    def describe(self, units: Units, labels: Labels) -> str:
        if self.is_clean:
            return f"No noise to speak of: the data's own error is {self.peak:.0e} of the peak."
        sizes = {}
        for channel, (field, (a, b, p, _)) in enumerate(
            zip(units.channel_fields, self.variances, strict=True)
        ):
            unit = f" {labels.units[field.name]}" if field.name in labels.units else ""
            size = f"{field.amplitude * math.sqrt(a):.2g}{unit}"
            if b:
                growth = "as for counts" if p == 1 else "in proportion to the signal"
                size = f"{field.amplitude * math.sqrt(a + b):.2g}{unit} at the peak, {growth}"
            if self.stated:
                size += f" ({math.sqrt(a + b) / self.stated[channel]:.2g} times the stated one)"
            sizes[field.name] = size if len(units.fields) == 1 else f"{field.name} {size}"
        traits = [
            f"{lags[0]:.2f} between neighbours along {axis}"
            for axis, lags in zip(labels.axes, self.correlations, strict=False)
            if lags
        ]
        if self.correlation_time:
            duration = (
                f"{self.correlation_time * units.duration:.2g} {labels.units.get(labels.time, '')}"
            )
            traits.append(f"over a time of {duration.strip()}")
        colour = f"correlated {' and '.join(traits)}" if traits else "uncorrelated"
        glitches = f"; {100 * self.glitches:.2g}% of the samples are glitches" * bool(self.glitches)
        return f"Noise: standard deviation {', '.join(sizes.values())}; {colour}{glitches}."

    def to_config(self) -> dict[str, Any]:
        return {
            "variances": self.variances,
            "memory": self.correlation_time,
            "correlations": self.correlations,
            "glitches": self.glitches,
            "stated": self.stated,
        }

    @staticmethod
    def from_config(config: dict[str, Any]) -> "Noise":
        variances = [tuple(map(float, row)) for row in config["variances"]]
        return Noise(
            tuple((a, b, p, level) for a, b, p, level in variances),
            float(config["memory"]),
            tuple(tuple(map(float, lags)) for lags in config["correlations"]),
            float(config["glitches"]),
            tuple(map(float, config["stated"])),
        )


def toeplitz(column: Tensor) -> Tensor:
    index = torch.arange(len(column), device=column.device)
    return column[(index[:, None] - index).abs()]


def _root(lags: Tensor, size: int) -> Tensor:
    """Cholesky factor of the correlation matrix of the autoregression with correlations `lags`."""
    order = len(lags) - 1
    if not order:
        return torch.eye(size).to(lags)
    weights = torch.linalg.solve(toeplitz(lags[:-1]), lags[1:]).flip(0).tolist()
    known = lags.tolist()
    while len(known) < size:
        known.append(sum(w * c for w, c in zip(weights, known[-order:], strict=True)))
    return torch.linalg.cholesky(toeplitz(lags.new_tensor(known[:size])))
