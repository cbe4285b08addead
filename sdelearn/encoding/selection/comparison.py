"""Which bases are plausible along each axis, and which of them represents the field best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch

from sdelearn import deadline
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.projection.regression import CLEAN_ERROR
from sdelearn.encoding.selection.convergence import Convergence, Level, refine
from sdelearn.encoding.selection.edges import edge_heights, jumps_at_seam
from sdelearn.encoding.selection.extent import Extent, Placement
from sdelearn.spectral import Basis, Points, Samples, Space, make_basis

# What a mode counts for. An unbounded basis is worth more, as forecasts may leave the samples.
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
class Comparison:
    """The curves measured for one axis.

    Attributes:
        samples: what they were measured on; `position` is the axis's place in those.
        curve: the best's.
    """

    curves: dict[Placement, Convergence]
    best: Placement
    curve: Convergence
    samples: Samples
    position: int

    @property
    def floor(self) -> float:
        return min(curve.floor for curve in self.curves.values())

    def order(self, level: Level) -> int:
        return level.encoder.space.bases[self.position].order


def compare_bases(
    samples: Samples, extents: Sequence[Extent], forced: Sequence[Basis | None], unbounded: bool
) -> list[Comparison]:
    """A comparison per axis: on its own lines of a grid, and otherwise on the whole field."""
    axes = range(len(extents))
    options = [_options(samples, a, extents[a], forced[a]) for a in axes]
    options = [[one for one in each if unbounded or not one.basis.scales] for each in options]
    if len(extents) == 1:
        return [_compare(options[0], [], 0, extents, samples, {})]
    if not samples.points.scattered:
        whole = [~samples.values.isnan().any(2 + axis) for axis in axes]
        if all(lines.double().mean() > 0.5 for lines in whole):
            return [_compare(options[a], [], 0, [extents[a]], _lines(samples, a), {}) for a in axes]

    # One axis varies at a time, while the others keep their leaders.
    options = [sorted(each, key=lambda placement: placement.weight) for each in options]
    samples = samples[:: math.ceil(len(samples.values) / 4)]
    cheapest = tuple(each[0] for each in options)
    safe = tuple(
        next(e for e in each if e.basis.name == "chebyshev" or not e.weight) for each in options
    )
    measured = {cheapest: _refine(cheapest, extents, samples)}
    if not _is_settled(measured[cheapest]):
        measured[safe] = _refine(safe, extents, samples)
    leaders = list(min(measured, key=lambda combination: measured[combination].floor))
    comparisons: dict[int, Comparison] = {}
    for axis in [*axes, *axes]:
        rivals = [e for e in options[axis] if e.basis.name not in _POLYNOMIALS or not e.weight]
        comparisons[axis] = _compare(rivals, leaders, axis, extents, samples, measured)
        leaders[axis] = comparisons[axis].best
    return [
        replace(comparison, curve=measured[tuple(leaders)]) for comparison in comparisons.values()
    ]


def start_encoder(placements: Sequence[Placement]) -> Encoder:
    return Encoder(
        Space(tuple(placement.basis for placement in placements)),
        tuple(placement.log_scale for placement in placements),
        tuple(placement.shift for placement in placements),
        # A Laguerre function fades as exp(−y/2), far more slowly than most fields of its width.
        tuple(4.0 if c.basis.scales and not c.basis.shifts else 1.0 for c in placements),
    )


def _options(samples: Samples, axis: int, extent: Extent, forced: Basis | None) -> list[Placement]:
    """Bounded bases always; unbounded ones if the edges allow; a forced one at no cost."""
    heights = edge_heights(samples, axis)
    shares = heights.new_tensor([0.1, 0.5, 0.75, 0.9])
    lowest, usual, high, highest = heights.nanquantile(shares, 0).nan_to_num(0.0)
    few = len(extent.ticks) < 10
    names = ["fourier", "chebyshev"]
    if forced is None:
        # A field that often peaks on an edge is more likely held by a wall than cut off.
        falls = lowest.max() < FALLING and high.max() < _PEAKED
        if usual.min() < _DECAYED and falls and not few:
            names += ["hermite", "mapped_jacobi"]
        # A ramp down to a wall is small near it too, but a tail is smaller still.
        if max(highest[1], 5 * usual[1]) < _DECAYED < usual[0] and not few:
            names += ["laguerre"]
        names += _POLYNOMIALS

    options = []
    for basis in dict.fromkeys([*(make_basis(name, 0) for name in names), *filter(None, [forced])]):
        reach = highest.max() if basis.shifts else highest[1]
        # If the field meets an edge, the sampled range may well be its whole domain.
        cut = basis.scales and bool(reach > 1.5 * _DECAYED)
        doubtful = cut or (basis.periodic and (few or jumps_at_seam(samples, axis)))
        weight = 0.0 if basis == forced else _WEIGHTS.get(basis.name, 1.0) * (2 if doubtful else 1)
        options += [replace(each, weight=weight, cut=cut) for each in extent.placements(basis)]
    return options


def _compare(
    options: Sequence[Placement],
    others: Sequence[Placement],
    position: int,
    extents: Sequence[Extent],
    samples: Samples,
    measured: dict[tuple[Placement, ...], Convergence],
) -> Comparison:
    """The cheapest way to come near the least error wins."""
    curves: dict[Placement, Convergence] = {}

    def target() -> float:
        return max(_GOOD_ERROR, min(curves.values(), key=lambda each: each.floor).near_floor)

    def cost(option: Placement) -> tuple[float, float]:
        size = curves[option].size_for(target())
        # Sines that fit to many digits prove the field periodic, even where polynomials, which
        # crowd towards the ends, resolve a front at the seam with fewer modes.
        proven = any(e.basis.periodic and each.floor <= _GOOD_ERROR for e, each in curves.items())
        if proven and not (option.basis.periodic or option.basis.scales):
            size *= 4
        return option.weight and option.weight * size, max(curves[option].floor, CLEAN_ERROR)

    for number, option in enumerate(options):
        combination = (*others[:position], option, *others[position + 1 :])
        if combination not in measured:
            leader = min(curves, key=cost, default=None)
            limits = {}
            if leader and leader.weight and option.weight and _is_settled(curves[leader]):
                limits = {"budget": cost(leader)[0] / option.weight, "target": target()}
            with deadline.share(1 / min(3, len(options) - number)):
                measured[combination] = _refine(combination, extents, samples, **limits)
        curves[option] = measured[combination]
    best = min(curves, key=cost)
    return Comparison(curves, best, curves[best], samples, position)


def _refine(
    combination: Sequence[Placement], extents: Sequence[Extent], samples: Samples, **limits: float
) -> Convergence:
    cut = any(member.cut for member in combination)
    return refine(start_encoder(combination), extents, samples, cut=cut, **limits)


def _is_settled(curve: Convergence) -> bool:
    """Whether a curve ends on the noise, or on next to nothing, so that no rival can beat it."""
    drowned = curve.floor < min(1.1 * curve.noise, 0.85)
    return drowned or curve.floor < min(max(2 * curve.noise, 1e-4), 0.6)


def _lines(samples: Samples, axis: int) -> Samples:
    """The principal components of a grid's whole lines along an axis, as a 1-D field's channels."""
    lines = samples.values.movedim(2 + axis, -1).flatten(1, -2)
    lines = torch.where(lines.isnan().any(-1, keepdim=True), 0.0, lines)
    _, sizes, shapes = torch.linalg.svd(lines, full_matrices=False)
    components = (sizes[..., None] * shapes)[:, :_FIBRES]
    return Samples(Points((samples.points.coordinates[axis],)), components)
