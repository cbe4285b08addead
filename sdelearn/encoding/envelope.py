"""A summary of the training states, to tell when a new one is unlike them."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.encoding.series import StateSeries
from sdelearn.spectral import State
from sdelearn.spectral.factorisations import svd

_MAX_SHAPES = 24


@dataclass(frozen=True)
class Envelope:
    """
    Attributes:
        lowest, highest: of the log of the amplitude, then log β and x₀ along each axis.
        shapes: the leading principal components of the normalised coefficients.
        leftover: the largest share of a training state outside them.
        usual_misfit: a distance between samples and their state beyond which it is unusual.
        inputs: the least and the largest value of each.
    """

    lowest: Float[Tensor, " feature"]
    highest: Float[Tensor, " feature"]
    shapes: Float[Tensor, "shape coefficient"]
    leftover: float
    usual_misfit: float
    inputs: tuple[tuple[float, float], ...] = ()

    @staticmethod
    def of(series: StateSeries, floor: float) -> "Envelope":
        """`floor` is the typical relative distance between training samples and their states."""
        states = series.states[series.valid]
        features, shapes = _describe(states)
        shapes = shapes[:: math.ceil(len(shapes) / 2000)]
        _, values, components = svd(shapes)
        kept = components[values >= 0.003 * values[0]][:_MAX_SHAPES].clone()
        leftover = float(_outside(shapes, kept).max())
        inputs = tuple((signal.low, signal.high) for signal in series.drive.signals)
        return Envelope(
            features.amin(0), features.amax(0), kept, leftover, 0.05 + 3 * floor, inputs
        )

    def doubts(self, state: State, uncertainty: float) -> list[str]:
        """In what ways one state is far from the training states, a clause each."""
        features, shape = _describe(state)
        excess = (features - features.clamp(self.lowest, self.highest))[0]
        growth, (zoom, pan) = float(excess[0]), excess[1:].chunk(2)
        found = []
        if abs(growth) > math.log(2):
            found.append(f"its amplitude is {math.exp(growth):.2g} times the nearest seen")
        if zoom.abs().max() > math.log(1.5):
            found.append(
                f"its width is {(-zoom[zoom.abs().argmax()]).exp():.2g} times the nearest seen"
            )
        if (widths := float((pan * state.frame.scale).abs().max())) > 1.5:
            found.append(f"it lies {widths:.2g} widths beyond any seen")
        if (new := float(_outside(shape, self.shapes))) > 0.05 + 2 * (self.leftover + uncertainty):
            found.append(f"{new:.0%} of its shape is new")
        return found

    def to_config(self) -> dict[str, Any]:
        return dict(vars(self))


def _describe(states: State) -> tuple[Tensor, Tensor]:
    vectors = states.coefficients.flatten(-2)
    amplitude = vectors.norm(dim=-1, keepdim=True).clamp(min=1e-100)
    features = torch.cat([amplitude.log(), states.frame.log_scale, states.frame.shift], -1)
    return features, vectors / amplitude


def _outside(shapes: Tensor, components: Tensor) -> Tensor:
    return (shapes - shapes @ components.T @ components).norm(dim=-1)
