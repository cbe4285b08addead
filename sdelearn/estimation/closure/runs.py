"""The runs that a closure is trained on, and those that judge it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn import deadline
from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.closure.tracking import SnapshotTrack, at_rest, last_state, tracked
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.estimation.sharing import Share

GAIN = 1 / 3
"""The gain of tracking while forms are compared."""

_LONGEST = 128  # the most times of a run; longer runs are cut
_NODES = 120_000  # the most grid values over all training snapshots; larger data are thinned
_MOST_SUBSTEPS = 32  # between two snapshots; refinement stops here
_FEW = 32  # runs that suffice for a mean
_CALL, _NUMBER = 2e-3 * deadline.SECOND, 6e-9 * deadline.SECOND  # the work of a call, and a number


@dataclass(frozen=True)
class TrainingRuns:
    """The runs, of which each rank tracks its share.

    Attributes:
        count: of the numbers in the snapshots that are forecast.
        has_starts: whether there are several runs, each from its start, as hidden fields need.
    """

    track: SnapshotTrack
    count: int
    share: Share
    has_starts: bool

    @staticmethod
    def of(
        closure: ClosureDynamics, series: StateSeries, share: Share, room: float = 1
    ) -> "TrainingRuns":
        """The runs of a series: long ones cut, since a batch is cheaper, and large data thinned."""
        whole = series.times.shape[1] <= _LONGEST
        series = series if whole else series.windows(_LONGEST // 4)
        nodes = math.prod(closure.layout.box.nodes) * closure.layout.visible * series.times.shape[1]
        series = series[:: math.ceil(len(series) / max(room * _NODES // nodes, 1))]
        track = closure.embedding(closure.source).track(series)
        count = int(track.moves.sum()) * series.states.coefficients[0, 0].numel()
        has_starts = whole and len(series) > 1 and not closure.layout.scales.unbounded
        return TrainingRuns(track, count, share, has_starts)

    def work(self, closure: ClosureDynamics) -> float:
        """The work of a step, however many ranks share it."""
        layout, calls = closure.layout, 4 * closure.substeps * self.track.times.shape[1]
        rows = layout.channels + layout.copies * (layout.axes + 1) + len(layout.outputs)
        numbers = len(self.track) * len(closure.weights) * math.prod(layout.box.nodes) * rows
        known = closure.known and len(closure.known.law.terms) / 2 + 3 * len(closure.known.parts)
        return calls * (_CALL + numbers * _NUMBER) * (1 + (known or 0))

    def summed(self, closure: ClosureDynamics, tangents: bool) -> Float[np.ndarray, "row row"]:
        """The Gram matrix of the innovations and their derivatives; infinite after a blow-up."""
        own, rows = (
            self.track[self.share.index :: self.share.count],
            1 + tangents * len(closure.weights),
        )
        total = own.times.new_zeros(rows, rows)
        try:
            for miss in self._misses(closure, own, rows) if len(own) else ():
                total += (flat := miss.reshape(rows, -1).double()) @ flat.T
        except DivergenceError:
            total += math.inf
        return self.share.total(total).cpu().numpy()

    def misfit(self, closure: ClosureDynamics) -> float:
        return float(self.summed(closure, tangents=False)[0, 0])

    def correlation(self, closure: ClosureDynamics) -> float:
        """The correlation of the innovations at successive times, under the usual gain."""
        misses = torch.stack([*self._misses(closure.with_gain(GAIN), self.track[:_FEW], 1)])
        return float((misses[1:] * misses[:-1]).sum() / (misses[1:].square().sum() + 1e-300))

    def lasting_share(self, closure: ClosureDynamics) -> float:
        """The share of the change that free forecasts miss, from the errors' lag-1 autocovariance.

        The forecasts start once the first fifth of each run has been tracked, which averages its
        noise.
        """
        track, first = self.track[:_FEW], self.track.times.shape[1] // 5
        early = SnapshotTrack(track.times[:, : first + 1], track.modes[:, : first + 1], track.drive)
        late = SnapshotTrack(track.times[:, first:], track.modes[:, first:], track.drive)
        rates = closure.rates(track.drive)
        try:
            start = last_state(rates, early, closure.gain, closure.substeps)
            misses = torch.stack([m for m, _ in tracked(rates, late, 0, closure.substeps, start)])
        except DivergenceError:
            return 1.0
        lasting = (misses[1:] * misses[:-1]).sum().clamp(min=0)
        return min(float(lasting.sqrt() / (_change(late) + 1e-300)), 1)

    def resolved(self, closure: ClosureDynamics) -> ClosureDynamics:
        """The closure with enough substeps not to learn to cancel the integrator's error."""
        closure, own = closure.with_weights(closure.weights.data), self.track[:2]
        while closure.substeps < _MOST_SUBSTEPS:
            finer = closure.with_weights(closure.weights.data)
            finer.substeps *= 2
            with suppress(DivergenceError):
                rough, fine = (torch.stack([*self._misses(c, own, 1)]) for c in (closure, finer))
                # Enough, once halving the step changes the innovations by under a fifth.
                if (rough - fine).norm() < 0.2 * fine.norm():
                    break
            closure.substeps += math.ceil(closure.substeps / 2)
        return closure

    @staticmethod
    def _misses(closure: ClosureDynamics, track: SnapshotTrack, rows: int) -> Iterator[Tensor]:
        start = at_rest(track, closure.layout.channels)
        if rows > 1:  # single precision suffices for a direction
            start = torch.cat([start[None], start.new_zeros(rows - 1, *start.shape)]).float()
        rates = closure.rates(track.drive)
        return (m for m, _ in tracked(rates, track, closure.gain, closure.substeps, start))


@dataclass(frozen=True)
class ValidationRuns:
    """The runs that judge a closure. `before` has those that `track` continues, if it does."""

    track: SnapshotTrack
    before: SnapshotTrack | None

    @staticmethod
    def of(closure: ClosureDynamics, train: StateSeries, val: StateSeries) -> "ValidationRuns":
        embedding, few = closure.embedding(closure.source), slice(_FEW)
        continues = torch.equal(train.times[:, -1], val.times[:, 0])
        before = embedding.track(train[few, -_LONGEST:]) if continues else None
        return ValidationRuns(embedding.track(val[few, :_LONGEST]), before)

    @torch.no_grad()
    def error(self, closure: ClosureDynamics) -> float:
        """The error of free forecasts, as a share of the change."""
        track, before, start = self.track, self.before, at_rest(self.track, closure.layout.channels)
        try:
            if before:
                start = last_state(
                    closure.rates(before.drive), before, closure.gain, closure.substeps
                )
            steps = tracked(closure.rates(track.drive), track, 0, closure.substeps, start)
            residual = torch.stack([miss for miss, _ in steps])
        except DivergenceError:
            return math.inf
        return float(residual.norm() / (_change(track) + 1e-300))


def _change(track: SnapshotTrack) -> Tensor:
    return (track.modes - track.modes[:, :1])[:, 1:][track.moves].norm()
