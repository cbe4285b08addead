"""Forecasts nudged towards each snapshot they pass: a filter with a steady gain."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from sdelearn import deadline
from sdelearn.dynamics.closure.rates import Modes, Rates
from sdelearn.encoding.drive import Drive
from sdelearn.errors import DivergenceError
from sdelearn.solvers.krogstad import KrogstadStep, collapsed

_RUNAWAY = 1e3  # size of a mode, in ranges of the field, that counts as a blow-up


@dataclass(frozen=True)
class SnapshotTrack:
    """Runs of snapshots as the modes of a box. A short run repeats its last snapshot."""

    times: Float[Tensor, "run time"]
    modes: Float[Tensor, "run time channel mode"]
    drive: Drive

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, runs: Any) -> "SnapshotTrack":
        return SnapshotTrack(self.times[runs], self.modes[runs], self.drive[runs])

    @property
    def moves(self) -> Bool[Tensor, "run interval"]:
        return self.times.diff() > 0


def gain_at(number: int, gain: float) -> float:
    """The gain of the correction at snapshot `number`, counted from 0.

    Until 1/n falls to `gain`, the state is the mean of what its n snapshots say. A gain of 0 gives
    a free forecast.
    """
    return gain and max(gain, 1 / (number + 1))


def tracked(
    rates: Rates, track: SnapshotTrack, gain: float, substeps: int, start: Modes
) -> Iterator[tuple[Modes, Modes]]:
    """Yield the innovation and the corrected state at each snapshot after the first.

    If `start` has a leading dimension, its first entry is the state and the others are tangents.
    """
    part, visible = rates.stiff_part(track.times[:, 0]), rates.layout.visible
    with_tangents, state, step = start.ndim == 4, start, None
    evaluate = rates.with_tangents if with_tangents else rates

    def rate(t: Tensor, vector: Tensor) -> Tensor:
        return evaluate(t, vector.view(start.shape)).flatten(-2)

    part = type(part)(part.rates.to(rates.to_waves(start)), part.to_modes, part.from_modes)
    for number, (t, span) in enumerate(zip(track.times.T, track.times.diff().T, strict=False), 1):
        deadline.check()
        lengths, vector = collapsed(span / substeps).to(start), state.flatten(-2)
        step = step if step and step.serves(part, lengths) else KrogstadStep(part, lengths)
        for now in (t + span * n / substeps for n in range(substeps)):
            vector = vector + step.increment(rate, now, vector, rate(now, vector))
        state = vector.view(start.shape)
        miss = state[..., :visible, :].clone()
        (miss[0] if with_tangents else miss).sub_(track.modes[:, number])
        miss *= (span > 0)[:, None, None]
        if not (state[0] if with_tangents else state).abs().max() < _RUNAWAY:
            raise DivergenceError("The closure blows up between two snapshots.")
        state[..., :visible, :] -= gain_at(number, gain) * miss
        yield miss, state


def at_rest(track: SnapshotTrack, channels: int) -> Modes:
    """The first snapshots, with hidden fields of 0."""
    first = track.modes[:, 0]
    return torch.nn.functional.pad(first, (0, 0, 0, channels - first.shape[1]))


def last_state(rates: Rates, track: SnapshotTrack, gain: float, substeps: int) -> Modes:
    start = at_rest(track, rates.layout.channels)
    return [(start, start), *tracked(rates, track, gain, substeps, start)][-1][1]
