"""Which bases are plausible along each axis, and which of them represents the field best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from sdelearn.encoding.edges import edge_heights
from sdelearn.encoding.ladder import Candidate, Ladder, climb
from sdelearn.spectral import Basis, Points, Samples, make_basis

# What a mode counts for. An unbounded basis is worth more modes, as forecasts may leave the window.
_WEIGHTS = {
    "fourier": 0.85,
    "chebyshev": 1.0,
    "legendre": 1.1,
    "jacobi": 1.1,
    "hermite": 0.35,
    "mapped_jacobi": 0.5,
    "laguerre": 0.55,
}
_DECAYED = 0.06
_GOOD_ERROR = 1e-5
_FIBRES = 8


@dataclass(frozen=True)
class Window:
    """The reach of the samples along an axis.

    Attributes:
        ticks: the distinct coordinates, sorted.
        count: how many samples a snapshot has along the axis.
        period: where the source shows one.
    """

    low: float
    high: float
    ticks: np.ndarray
    count: float
    period: float | None = None

    def candidates(self, basis: Basis) -> list[Candidate]:
        """The ways to lay a basis over the window."""
        span, weight = self.high - self.low, _WEIGHTS.get(basis.name, 1.0)
        highest = max(1, int(0.75 * self.count) - 1)
        if basis.periodic:
            step = float(np.median(np.diff(self.ticks)))
            periods = [self.period] if self.period else [span + step, span]
            highest = max(2, 2 * int(0.45 * self.count - 0.5))
            return [
                Candidate(basis, math.log(2 / p), self.low + p / 2, highest, weight)
                for p in periods
            ]
        centre = self.low if basis.scales and not basis.shifts else self.low + span / 2
        if basis.scales:
            return [Candidate(basis, math.log(10 / span), centre, min(highest, 191), weight)]
        # A polynomial swings freely between samples once several of its zeros fit between two.
        angles = np.arccos(np.clip(2 * (self.ticks - centre) / span, -1, 1))
        highest = min(highest, int(8.01 / np.abs(np.diff(angles)).max()), 255)
        return [Candidate(basis, math.log(2 / span), centre, highest, weight)]


@dataclass(frozen=True)
class Contest:
    """The ladders climbed for one axis.

    Attributes:
        samples: what they were climbed on; `position` is the axis's place in those.
        heights: (snapshot, 2), the field at the two edges as a share of its peak.
    """

    ladders: tuple[Ladder, ...]
    winner: Ladder
    samples: Samples
    position: int
    heights: torch.Tensor

    @property
    def candidate(self) -> Candidate:
        return self.winner.candidates[self.position]

    @property
    def floor(self) -> float:
        return min(ladder.floor for ladder in self.ladders)


def hold_contests(
    samples: Samples, windows: Sequence[Window], forced: Sequence[Basis | None]
) -> list[Contest]:
    """A contest per axis: on its own lines of a complete grid, and otherwise on the whole field."""
    axes = range(len(windows))
    heights = [edge_heights(samples, axis) for axis in axes]
    entrants = [_entrants(*each) for each in zip(windows, heights, forced, strict=True)]
    separable = not samples.points.scattered and not samples.values.isnan().any()
    if len(windows) == 1 or separable:
        lines = [samples if len(windows) == 1 else _lines(samples, axis) for axis in axes]
        return [_hold(entrants[a], [], 0, lines[a], heights[a], forced[a], {}) for a in axes]

    leaders = [min(each, key=lambda candidate: candidate.weight) for each in entrants]
    contests: list[Contest] = []
    climbed: dict[tuple[Candidate, ...], Ladder] = {}
    samples = samples[:: math.ceil(len(samples.values) / 4)]
    for axis in axes:
        rivals = [c for c in entrants[axis] if c.weight <= 1]
        contests.append(_hold(rivals, leaders, axis, samples, heights[axis], forced[axis], climbed))
        leaders[axis] = contests[-1].candidate
    return [replace(contest, winner=contests[-1].winner) for contest in contests]


def _entrants(window: Window, heights: torch.Tensor, forced: Basis | None) -> list[Candidate]:
    left, right = (heights.nanquantile(0.25, 0) < _DECAYED).tolist()
    names = ["fourier", "chebyshev"]
    if forced is None:
        names += ["legendre", "jacobi"]
        names += ["hermite", "mapped_jacobi"] if left and right else []
    entrants = [c for name in names for c in window.candidates(make_basis(name, 0))]
    if (heights.nanquantile(0.9, 0) > 2 * _DECAYED).any():
        # The field meets an edge at times, so the window may well be its whole domain.
        entrants = [replace(c, weight=2 * c.weight) if c.basis.scales else c for c in entrants]
    if forced is not None:
        others = [c for c in entrants if c.basis != forced]
        return others + [replace(c, weight=0.0) for c in window.candidates(forced)]
    if heights[:, 1].nanquantile(0.9) < _DECAYED and not heights[:, 0].nanquantile(0.5) < _DECAYED:
        entrants += window.candidates(make_basis("laguerre", 0))
    return entrants


def _hold(
    entrants: Sequence[Candidate],
    others: Sequence[Candidate],
    position: int,
    samples: Samples,
    heights: torch.Tensor,
    forced: Basis | None,
    climbed: dict[tuple[Candidate, ...], Ladder],
) -> Contest:
    def cost(ladder: Ladder) -> float:
        return ladder.candidates[position].weight * ladder.sufficient.encoder.space.size

    def adequate() -> list[Ladder]:
        floor = min((ladder.floor for ladder in ladders), default=0.0)
        return [ladder for ladder in ladders if ladder.floor <= max(1.3 * floor, _GOOD_ERROR)]

    ladders: list[Ladder] = []
    for entrant in entrants:
        candidates = (*others[:position], entrant, *others[position + 1 :])
        # Once the field is resolved, a rival need only climb as far as it could still win.
        resolved = [cost(ladder) for ladder in adequate() if not ladder.still_falling]
        budget = min(resolved) / entrant.weight if resolved and entrant.weight else 1e9
        limit = (
            budget if min((ladder.floor for ladder in ladders), default=1) < _GOOD_ERROR else 1e9
        )
        if candidates not in climbed:
            climbed[candidates] = climb(candidates, samples, limit)
        ladders.append(climbed[candidates])
    if forced is None:
        winner = min(adequate(), key=cost)
    else:
        asked = [ladder for ladder in ladders if ladder.candidates[position].basis == forced]
        winner = min(asked, key=lambda ladder: ladder.floor)
    return Contest(tuple(ladders), winner, samples, position, heights)


def _lines(samples: Samples, axis: int) -> Samples:
    """The principal components of the grid's lines along an axis, as the channels of a 1-D field."""
    lines = samples.values.movedim(2 + axis, -1).flatten(1, -2)
    _, sizes, shapes = torch.linalg.svd(lines, full_matrices=False)
    components = (sizes[..., None] * shapes)[:, :_FIBRES]
    return Samples(Points((samples.points.coordinates[axis],)), components)
