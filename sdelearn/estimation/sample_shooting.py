"""Multiple shooting with free starts, on the likelihood of the samples in place of their states.

Near a snapshot's own state its samples are linear in the few directions that a network moves, so
their χ² is a small quadratic form. It is computed once, and knows of gaps, glitches, and noise
that varies or is correlated in space.
"""

import math
from dataclasses import dataclass, field, replace

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from sdelearn.dynamics.network import NetworkDynamics
from sdelearn.encoding.noise import Noise
from sdelearn.encoding.series import StateSeries
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.free_starts import FreeStarts
from sdelearn.estimation.noise import Whitening, estimate_noise
from sdelearn.estimation.records import Record
from sdelearn.spectral import Frame, Space, State

_MOST_NUMBERS = 4_000_000  # slopes of samples held at once, to bound memory
_UNSEEN = 1e-12  # floor on the curvature's eigenvalues, relative to the largest


@dataclass(frozen=True)
class SampledSeries(StateSeries):
    """States with their samples' χ²: a move a along the directions costs ‖root a − offset‖².

    That is its samples' χ² up to a constant, over the χ² of a typical snapshot's whole field, plus
    the paper's penalty on the frame, which the samples alone leave open.
    """

    root: Float[Tensor, "trajectory time direction direction"] = field(kw_only=True)
    offset: Float[Tensor, "trajectory time direction"] = field(kw_only=True)

    @staticmethod
    @torch.no_grad()
    def of(snapshots: EncodedData, network: NetworkDynamics, penalty: float) -> "SampledSeries":
        """The series of `snapshots`, whose records must be at the times of its states."""
        space, series, records = network.space, snapshots.series, snapshots.records
        own = [series.states[n, : len(record.times)] for n, record in enumerate(records)]
        fitted = [space.decode(s, r.samples.points) for s, r in zip(own, records, strict=True)]
        noise, kept = estimate_noise(records, fitted, snapshots.units)

        coordinates, entered = network.coordinates, network.enter(series.states)
        directions = coordinates.directions()
        spanned = entered.from_vector(entered.to_vector() @ directions.T @ directions)
        states = State(spanned.coefficients, entered.frame)
        forms = [
            _form(record, space, states[n], directions, replace(noise, correlation_time=0), *given)
            for n, (record, *given) in enumerate(zip(records, fitted, kept, strict=True))
        ]
        form = pad_sequence(forms, batch_first=True) / torch.cat(forms)[:, -1, -1].mean()
        stiffness = torch.cat([states.frame.scale, torch.ones_like(states.frame.shift)], -1)
        held = penalty * (stiffness @ coordinates.frame_directions.T).square()
        curvature = (
            form[..., :-2, :-2] + torch.nn.functional.pad(held, (coordinates.rank, 0)).diag_embed()
        )

        squares, vectors = torch.linalg.eigh(curvature)
        sizes = squares.clamp(min=_UNSEEN * float(squares.max())).sqrt()
        return SampledSeries(
            series.times,
            states,
            series.uncertainty,
            series.drive,
            root=(vectors * sizes[..., None, :]).mT,
            offset=(form[..., -2:-1, :-2] @ vectors)[..., 0, :] / sizes,
        )


@dataclass(frozen=True)
class SampleShooting(FreeStarts):
    windows: SampledSeries

    def total(self, predicted: State, anchor: Frame | None = None) -> Tensor:
        return self.errors(predicted.to_vector()).square().sum()

    def residuals(self, changes: Tensor) -> Float[Tensor, "window time change residual"]:
        moves = (changes @ self.directions.T).expand(self.weights.numel(), -1, -1)
        rows = moves.unflatten(0, self.weights.shape) @ self.windows.root.mT
        return self.weights.sqrt()[..., None, None] * rows

    def errors(self, paths: Tensor) -> Float[Tensor, "window time residual"]:
        return super().errors(paths) - self.weights.sqrt()[..., None] * self.windows.offset


def _form(
    record: Record,
    space: Space,
    states: State,
    directions: Float[Tensor, "direction entry"],
    noise: Noise,
    fitted: Tensor,
    kept: Tensor,
) -> Float[Tensor, "time column column"]:
    """The whitened inner products of the slopes in each direction, the residuals and the field."""
    times = math.ceil(_MOST_NUMBERS / (len(directions) * fitted[0].numel()))
    parts = []
    for first in range(0, len(record.times), times):
        steps = slice(first, min(first + times, len(record.times)))
        samples, own = record.samples[steps], states[steps]
        rates = own.from_vector(directions[:, None].expand(-1, len(samples.values), -1))
        rest = samples.values - space.decode(own, samples.points)
        slopes = space.time_derivative(own, rates, samples.points)
        whiten = Whitening(record[steps], noise, fitted[steps], kept[steps])
        columns = whiten(torch.cat([slopes, rest[None], fitted[None, steps]])).flatten(2)
        parts.append(columns.movedim(0, 1) @ columns.movedim(0, 2))
    return torch.cat(parts)
