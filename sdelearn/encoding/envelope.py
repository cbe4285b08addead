"""A summary of the training states, to tell when a new one is unlike them."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from sdelearn.encoding.series import StateSeries
from sdelearn.spectral import Space, State
from sdelearn.spectral.factorisations import svd

_MAX_SHAPES = 24  # principal components kept
# How far a state may lie beyond those seen: in log amplitude, in log β, and in widths.
_GROWTH, _ZOOM, _PAN = math.log(2), math.log(1.5), 1.5
_MOST_NODES = 2**22  # nodal values evaluated at once, to bound memory
_NARROWEST = 0.1  # least width of a channel's range in inner units, for one that hardly varied
# Allowed excess over a range of values, as a share of its width. A field 1.5 times as strong stays
# well within it.
_MARGIN = 0.75


@dataclass(frozen=True)
class Envelope:
    """The range of the training states in amplitude, frame, shape and value.

    Attributes:
        lowest, highest: of the log of the amplitude, then log β and x₀ along each axis.
        shapes: the leading principal components of the normalised coefficients.
        leftover: the largest distance of a normalised training state from the span of `shapes`.
        usual_misfit: the relative distance of samples from their state above which it is unusual.
        inputs: the least and the largest value of each input.
        values: the range of each channel, in inner units. Older checkpoints have none.
    """

    lowest: Float[Tensor, " feature"]
    highest: Float[Tensor, " feature"]
    shapes: Float[Tensor, "shape coefficient"]
    leftover: float
    usual_misfit: float
    inputs: tuple[tuple[float, float], ...] = ()
    values: Float[Tensor, "2 channel"] | None = None

    @staticmethod
    def of(series: StateSeries, floor: float, space: Space | None = None) -> "Envelope":
        """The envelope of `series`; `floor` is the typical relative misfit of its samples."""
        states = series.states[series.valid]
        features, shapes = _describe(states)
        # About 2000 states bound the cost of the SVD; components under 0.3% of the first are
        # dropped.
        shapes = shapes[:: math.ceil(len(shapes) / 2000)]
        _, values, components = svd(shapes)
        kept = components[values >= 0.003 * values[0]][:_MAX_SHAPES].clone()
        leftover = float(_outside(shapes, kept).max())
        inputs = tuple((signal.low, signal.high) for signal in series.drive.signals)
        seen = None
        if space is not None:
            low, high = extremes(space, states)
            seen = torch.stack([low.amin(0), high.amax(0)])
        # A misfit is unusual beyond 5% plus three times the typical one.
        return Envelope(
            features.amin(0), features.amax(0), kept, leftover, 0.05 + 3 * floor, inputs, seen
        )

    def doubts(self, state: State, uncertainty: float) -> list[str]:
        """One clause for each way in which `state` lies far from the training states."""
        features, shape = _describe(state)
        excess = (features - features.clamp(self.lowest, self.highest))[0]
        growth, (zoom, pan) = float(excess[0]), excess[1:].chunk(2)
        found = []
        if abs(growth) > _GROWTH:
            found.append(f"its amplitude is {math.exp(growth):.2g} times the nearest seen")
        if zoom.abs().max() > _ZOOM:
            found.append(
                f"its width is {(-zoom[zoom.abs().argmax()]).exp():.2g} times the nearest seen"
            )
        if (widths := float((pan * state.frame.scale).abs().max())) > _PAN:
            found.append(f"it lies {widths:.2g} widths beyond any seen")
        # Allow 5%, and twice what the training states' own scatter and noise explain.
        if (new := float(_outside(shape, self.shapes))) > 0.05 + 2 * (self.leftover + uncertainty):
            found.append(f"{new:.0%} of its shape is new")
        return found

    def outgrown(self, space: Space, paths: State) -> Bool[Tensor, "batch time"]:
        """Whether each state far exceeds both the training states and its path's first state.

        Amplitudes and ranges of values are compared. Decay is not flagged: most fields decay, and
        the error decays with them.
        """
        growth = _describe(paths)[0][..., 0]
        strong = growth > growth[:, :1].clamp(min=float(self.highest[0])) + _GROWTH
        if self.values is None:
            return strong
        low, high = extremes(space, paths)
        least, most = self.values.to(low)
        least, most = low[:, :1].minimum(least), high[:, :1].maximum(most)
        width = (most - least).clamp(min=_NARROWEST)
        return strong | ((low < least - _MARGIN * width) | (high > most + _MARGIN * width)).any(-1)

    def strayed(self, paths: State) -> Bool[Tensor, "batch time"]:
        """Whether each frame is far from both the training frames and its path's first frame."""
        frames = _describe(paths)[0][..., 1:]
        low, high = (edge[1:].to(frames) for edge in (self.lowest, self.highest))
        nearest = frames.clamp(frames[:, :1].minimum(low), frames[:, :1].maximum(high))
        zoom, pan = (frames - nearest).abs().chunk(2, -1)
        return ((zoom > _ZOOM) | (pan * paths.frame.scale > _PAN)).any(-1)

    def to_config(self) -> dict[str, Any]:
        return dict(vars(self))


def extremes(space: Space, states: State) -> Float[Tensor, "2 *batch channel"]:
    """The least and the largest value of each channel, at the nodes."""
    rows = states.coefficients.flatten(0, -3)
    step = max(1, _MOST_NODES // (rows.shape[1] * math.prod(space.shape)))
    ranges = [
        torch.stack(space.at_nodes(part, 1.0).flatten(2).aminmax(dim=-1))
        for part in rows.split(step)
    ]
    return torch.cat(ranges, 1).unflatten(1, states.batch_shape)


def _describe(states: State) -> tuple[Tensor, Tensor]:
    vectors = states.coefficients.flatten(-2)
    amplitude = vectors.norm(dim=-1, keepdim=True).clamp(min=1e-100)
    features = torch.cat([amplitude.log(), states.frame.log_scale, states.frame.shift], -1)
    return features, vectors / amplitude


def _outside(shapes: Tensor, components: Tensor) -> Tensor:
    return (shapes - shapes @ components.T @ components).norm(dim=-1)
