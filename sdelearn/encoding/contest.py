"""Which bases are plausible along each axis, and which of them represents the field best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch

from sdelearn.encoding.edges import edge_heights, jumps_at_seam
from sdelearn.encoding.encoder import Encoder
from sdelearn.encoding.ladder import Ladder, Rung, climb
from sdelearn.encoding.regression import CLEAN_ERROR
from sdelearn.encoding.window import Candidate, Window
from sdelearn.spectral import Basis, Points, Samples, Space, make_basis

# What a mode counts for. An unbounded basis is worth more modes, as forecasts may leave the window.
_WEIGHTS = {
    "fourier": 0.85,
    "chebyshev": 1.0,
    "legendre": 1.1,
    "jacobi": 1.1,
    "hermite": 0.35,
    "mapped_jacobi": 0.7,
    "laguerre": 0.6,
}
# They span what Chebyshev polynomials span, and differ only in what their prior favours.
_POLYNOMIALS = ("legendre", "jacobi")
_DECAYED = 0.08
FALLING = 0.7
_PEAKED = 0.93
_GOOD_ERROR = 1e-5
_FIBRES = 8


@dataclass(frozen=True)
class Contest:
    """The ladders climbed for one axis.

    Attributes:
        samples: what they were climbed on; `position` is the axis's place in those.
        ladder: the winner's.
    """

    ladders: dict[Candidate, Ladder]
    winner: Candidate
    ladder: Ladder
    samples: Samples
    position: int

    @property
    def floor(self) -> float:
        return min(ladder.floor for ladder in self.ladders.values())

    def order(self, rung: Rung) -> int:
        return rung.encoder.space.bases[self.position].order


def hold_contests(
    samples: Samples, windows: Sequence[Window], forced: Sequence[Basis | None]
) -> list[Contest]:
    """A contest per axis: on its own lines of a grid, and otherwise on the whole field."""
    axes = range(len(windows))
    entrants = [_entrants(samples, a, windows[a], forced[a]) for a in axes]
    if len(windows) == 1:
        return [_hold(entrants[0], [], 0, windows, samples, {})]
    if not samples.points.scattered:
        whole = [~samples.values.isnan().any(2 + axis) for axis in axes]
        if all(lines.double().mean() > 0.5 for lines in whole):
            return [_hold(entrants[a], [], 0, [windows[a]], _lines(samples, a), {}) for a in axes]

    # One axis varies at a time, while the others keep their leaders.
    entrants = [sorted(each, key=lambda candidate: candidate.weight) for each in entrants]
    samples = samples[:: math.ceil(len(samples.values) / 4)]
    favourites = tuple(each[0] for each in entrants)
    safe = tuple(
        next(e for e in each if e.basis.name == "chebyshev" or not e.weight) for each in entrants
    )
    climbed = {favourites: _climb(favourites, windows, samples)}
    if not _is_settled(climbed[favourites]):
        climbed[safe] = _climb(safe, windows, samples)
    leaders = list(min(climbed, key=lambda team: climbed[team].floor))
    contests: dict[int, Contest] = {}
    for axis in [*axes, *axes]:
        rivals = [e for e in entrants[axis] if e.basis.name not in _POLYNOMIALS or not e.weight]
        contests[axis] = _hold(rivals, leaders, axis, windows, samples, climbed)
        leaders[axis] = contests[axis].winner
    return [replace(contest, ladder=climbed[tuple(leaders)]) for contest in contests.values()]


def start_encoder(candidates: Sequence[Candidate]) -> Encoder:
    return Encoder(
        Space(tuple(candidate.basis for candidate in candidates)),
        tuple(candidate.log_scale for candidate in candidates),
        tuple(candidate.shift for candidate in candidates),
        # A Laguerre function fades as exp(−y/2), far more slowly than most fields of its width.
        tuple(4.0 if c.basis.scales and not c.basis.shifts else 1.0 for c in candidates),
    )


def _entrants(samples: Samples, axis: int, window: Window, forced: Basis | None) -> list[Candidate]:
    """Bounded bases always; unbounded ones if the edges allow; a forced one at no cost."""
    heights = edge_heights(samples, axis)
    shares = heights.new_tensor([0.1, 0.5, 0.75, 0.9])
    lowest, usual, high, highest = heights.nanquantile(shares, 0).nan_to_num(0.0)
    few = len(window.ticks) < 10
    names = ["fourier", "chebyshev"]
    if forced is None:
        # A field that often peaks on an edge is more likely held by a wall than cut by the window.
        falls = lowest.max() < FALLING and high.max() < _PEAKED
        if usual.min() < _DECAYED and falls and not few:
            names += ["hermite", "mapped_jacobi"]
        # A ramp down to a wall is small near it too, but a tail is smaller still.
        if max(highest[1], 5 * usual[1]) < _DECAYED < usual[0] and not few:
            names += ["laguerre"]
        names += _POLYNOMIALS

    entrants = []
    for basis in dict.fromkeys([*(make_basis(name, 0) for name in names), *filter(None, [forced])]):
        reach = highest.max() if basis.shifts else highest[1]
        # If the field meets an edge, the window may well be its whole domain.
        cut = basis.scales and bool(reach > 1.5 * _DECAYED)
        doubtful = cut or (basis.periodic and (few or jumps_at_seam(samples, axis)))
        weight = 0.0 if basis == forced else _WEIGHTS.get(basis.name, 1.0) * (2 if doubtful else 1)
        entrants += [replace(each, weight=weight, cut=cut) for each in window.candidates(basis)]
    return entrants


def _hold(
    entrants: Sequence[Candidate],
    others: Sequence[Candidate],
    position: int,
    windows: Sequence[Window],
    samples: Samples,
    climbed: dict[tuple[Candidate, ...], Ladder],
) -> Contest:
    """The cheapest way to come near the least error wins."""
    ladders: dict[Candidate, Ladder] = {}

    def target() -> float:
        return max(_GOOD_ERROR, min(ladders.values(), key=lambda each: each.floor).near_floor)

    def cost(entrant: Candidate) -> tuple[float, float]:
        size = ladders[entrant].size_for(target())
        # Sines that fit to many digits prove the field periodic, even where polynomials, which
        # crowd towards the ends, resolve a front at the seam with fewer modes.
        proven = any(e.basis.periodic and each.floor <= _GOOD_ERROR for e, each in ladders.items())
        if proven and not (entrant.basis.periodic or entrant.basis.scales):
            size *= 4
        return entrant.weight and entrant.weight * size, max(ladders[entrant].floor, CLEAN_ERROR)

    for entrant in entrants:
        team = (*others[:position], entrant, *others[position + 1 :])
        if team not in climbed:
            leader = min(ladders, key=cost, default=None)
            limits = {}
            if leader and leader.weight and entrant.weight and _is_settled(ladders[leader]):
                limits = {"budget": cost(leader)[0] / entrant.weight, "target": target()}
            climbed[team] = _climb(team, windows, samples, **limits)
        ladders[entrant] = climbed[team]
    winner = min(ladders, key=cost)
    return Contest(ladders, winner, ladders[winner], samples, position)


def _climb(
    team: Sequence[Candidate], windows: Sequence[Window], samples: Samples, **limits: float
) -> Ladder:
    cut = any(member.cut for member in team)
    return climb(start_encoder(team), windows, samples, cut=cut, **limits)


def _is_settled(ladder: Ladder) -> bool:
    """Whether a ladder ends on the noise, or on next to nothing, so that no rival can beat it."""
    drowned = ladder.floor < min(1.1 * ladder.noise, 0.85)
    return drowned or ladder.floor < min(max(2 * ladder.noise, 1e-4), 0.6)


def _lines(samples: Samples, axis: int) -> Samples:
    """The principal components of a grid's whole lines along an axis, as a 1-D field's channels."""
    lines = samples.values.movedim(2 + axis, -1).flatten(1, -2)
    lines = torch.where(lines.isnan().any(-1, keepdim=True), 0.0, lines)
    _, sizes, shapes = torch.linalg.svd(lines, full_matrices=False)
    components = (sizes[..., None] * shapes)[:, :_FIBRES]
    return Samples(Points((samples.points.coordinates[axis],)), components)
