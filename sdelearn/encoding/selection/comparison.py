"""Which bases are plausible along each axis, and which of them has the greatest evidence."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sdelearn import deadline
from sdelearn.encoding.noise import CLEAN
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.selection.colour import QUIET
from sdelearn.encoding.selection.convergence import ALIKE, PLAIN, OrderConvergence, converge
from sdelearn.encoding.selection.edges import FALLING, edge_heights
from sdelearn.encoding.selection.evidence import weigh
from sdelearn.encoding.selection.pilot import Extent
from sdelearn.encoding.selection.subsample import few, lines
from sdelearn.spectral import Basis, Samples, Space, make_basis

ONE_FRAME = 63  # order within which a moving frame resolves a field that suits its basis
_SUITS = 3e-4  # relative error at that order below which higher orders are tried
_RESOLVED = 1e-5  # relative error below which a basis resolves clean data
_PERIODIC = 30.0  # penalty in deviance for periodic boundaries, and for a repeated endpoint
_PEAKED = 0.93  # height at an edge, over the peak, above which the field peaks on that edge
# snapshots used to compare bases on scattered points, to bound the cost
_MOST_SCATTERED_SNAPSHOTS = 4

Options = dict[str, list[Encoder]]
"""By basis name, the candidate encoders along an axis, the most usual first."""


def rank_bases(
    samples: Samples, extents: Sequence[Extent], forced: Sequence[Basis | None], unbounded: bool
) -> list[list[OrderConvergence]]:
    """Rank the bases for each axis, on the grid lines along it or on all scattered samples."""
    axes = range(len(extents))
    options = [_options(samples, a, extents[a], forced[a], unbounded) for a in axes]
    if any(ways[0].space.bases[0].scales for own in options for ways in own.values()):
        samples = few(samples)
    if len(extents) == 1 or not samples.points.scattered:
        rankings = []
        for axis, extent in enumerate(extents):
            own = lines(samples, axis)
            walled = math.inf if extent.period else _between_walls(own, len(extents) > 1)
            curves = _measured(options[axis], partial(converge, samples=own), forced[axis] is None)
            rankings.append(_ranked(curves, walled))
        return rankings

    # One axis varies at a time, and no rival can win at a higher order than the leaders need.
    samples = samples[:: math.ceil(len(samples.values) / _MOST_SCATTERED_SNAPSHOTS)]
    leaders = [(own.get("hermite") or next(iter(own.values())))[0] for own in options]
    first = converge(Encoder.product(leaders), samples)
    joint = cache(partial(converge, samples=samples, highest=first.along(0).basis(3).order))

    def varied(axis: int, option: Encoder) -> OrderConvergence:
        return joint(Encoder.product([*leaders[:axis], option, *leaders[axis + 1 :]])).along(axis)

    rankings = [[] for _ in axes]
    for axis in [*axes, *axes]:
        rankings[axis] = _ranked(_measured(options[axis], partial(varied, axis)))
        best = preferred(rankings[axis], forced[axis]).encoder
        leaders[axis] = replace(best, stretch=options[axis][best.space.bases[0].name][0].stretch)
    return rankings


def preferred(ranking: Sequence[OrderConvergence], forced: Basis | None) -> OrderConvergence:
    return next(curve for curve in ranking if forced in (None, curve.family))


def _options(
    samples: Samples, axis: int, extent: Extent, forced: Basis | None, unbounded: bool
) -> Options:
    """Candidates for one axis: Chebyshev always, others if the ticks and the edge values allow."""
    heights = edge_heights(samples, axis)
    shares = heights.new_tensor([0.1, 0.5, 0.75, 0.9])
    lowest, usual, high, highest = heights.nanquantile(shares, 0).nan_to_num(0.0)
    names = ["chebyshev"] + ["fourier"] * (not extent.is_sparse or extent.is_even)
    # Few ticks show a decay if they do so along every line of a grid.
    if unbounded and forced is None and (not extent.is_sparse or samples.points.rank > 1):
        # A field that often peaks on an edge is more likely held by a wall than cut off.
        if usual.min() < QUIET and lowest.max() < FALLING and high.max() < _PEAKED:
            names += ["hermite", "mapped_jacobi"]
        # A ramp down to a wall is small near it too, but a tail is smaller still.
        if max(highest[1], 5 * usual[1]) < QUIET < usual[0]:
            names += ["laguerre"]
    others = (make_basis(name, 0) for name in names if not forced or name != forced.name)
    return {basis.name: extent.encoders(basis) for basis in (*filter(None, [forced]), *others)}


def _measured(
    options: Options, measure: Callable[..., OrderConvergence], frugal: bool = False
) -> dict[str, OrderConvergence]:
    """The order convergence of each basis.

    If `frugal`, a moving frame is tried at high orders only if it does well at `ONE_FRAME`.
    """
    curves: dict[str, OrderConvergence] = {}

    def in_stages(way: Encoder) -> OrderConvergence:
        if not (frugal and curves and way.space.bases[0].scales):
            return measure(way)
        few = measure(way, highest=ONE_FRAME)
        fixed = min(c.evidence.error for c in curves.values() if not c.family.scales)
        suits = few.evidence.error < max(_SUITS, ALIKE * fixed)
        return measure(few.encoder) if suits and few.basis().order >= ONE_FRAME - 1 else few

    for name, ways in options.items():
        plain = "hermite" in curves and curves["hermite"].evidence.order < PLAIN
        if (name == "mapped_jacobi" and plain) or (curves and deadline.passed()):
            continue
        usual, *others = map(in_stages, ways)
        curves[name] = next((one for one in others if _is_shorter(one, usual, measure)), usual)
    return curves


def _is_shorter(
    period: OrderConvergence,
    usual: OrderConvergence,
    measure: Callable[[Encoder], OrderConvergence],
) -> bool:
    """Whether the shorter period, in which the last tick repeats the first, is the true one.

    Any shorter period needs fewer modes for a field that is flat at the seam. So this one must
    beat its neighbours on both sides.
    """
    if period.deviance + _PERIODIC > usual.deviance:
        return False
    pairs = zip(period.encoder.log_scale, usual.encoder.log_scale, strict=True)
    shorter = replace(period.encoder, log_scale=tuple(2 * own - other for own, other in pairs))
    return period.deviance + _PERIODIC < measure(shorter).deviance


def _ranked(
    curves: dict[str, OrderConvergence], walled: float = math.inf
) -> list[OrderConvergence]:
    """Sort the bases, best first. `walled` is the deviance that a periodic basis must beat."""
    floor = min(curve.evidence.error for curve in curves.values())
    hermite = curves["hermite"].evidence.order if "hermite" in curves else math.inf

    def cost(curve: OrderConvergence) -> tuple[float, ...]:
        basis, evidence, snapshots = curve.family, curve.evidence, len(curve.frame.shift)
        # Tails are heavy only if they make Hermite functions converge far more slowly.
        needless = basis.name == "mapped_jacobi" and 2 * evidence.order >= hermite
        if floor < CLEAN:
            # A simulation's own error is no noise, and evidence would reward the fit of it.
            unresolved = evidence.error > max(_RESOLVED, ALIKE * floor)
            return unresolved, not (basis.periodic or basis.scales), needless, evidence.order
        alone = all(
            ALIKE * evidence.error < c.evidence.error for c in curves.values() if c is not curve
        )
        unjoined = basis.periodic and curve.deviance > walled - _PERIODIC and not alone
        frames = (basis.scales + basis.shifts) * snapshots * (evidence.price - math.log(snapshots))
        return unjoined or needless, curve.deviance + frames

    return sorted(curves.values(), key=cost)


def _between_walls(samples: Samples, sines: bool) -> float:
    """The deviance of a cosine series, whose waves are as dense as Fourier's but join no ends.

    Polynomials need π/2 times as many modes for any wavy field, so beating them proves no period.
    With `sines`, the lesser of that and a sine series', for where no other basis will be tried.
    """
    (x,) = samples.points.coordinates
    margin = (x.max() - x.min()) / (2 * x.shape[-1] - 2)
    angles = math.pi * (x - x.min() + margin) / (x.max() - x.min() + 2 * margin)
    mapped = Samples(replace(samples.points, coordinates=(angles.cos(),)), samples.values)
    cosines = Space((make_basis("chebyshev", 0),))  # Tₙ(cos θ) = cos nθ
    even = converge(Encoder(cosines, (0.0,), (0.0,), (1.0,)), mapped)
    if not sines:
        return even.deviance
    degrees = np.arange(even.evidence.highest + 1)
    design = (angles.reshape(-1, x.shape[-1], 1) * x.new_tensor(degrees + 1)).sin()
    return min(even.deviance, weigh(design, degrees, samples.values, None, math.inf).deviance)
