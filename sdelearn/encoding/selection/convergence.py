"""The held-out error of a choice of bases as their order rises."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import torch

from sdelearn import deadline
from sdelearn.encoding.projection.encoder import Encoder, checked
from sdelearn.encoding.projection.noise import noise_levels
from sdelearn.encoding.projection.regression import CLEAN_ERROR, Posterior
from sdelearn.encoding.selection.extent import Extent
from sdelearn.spectral import Basis, Samples

_ORDERS = (3, 5, 7, 9, 11, 15, 19, 23, 31, 39, 47, 63, 79, 95, 127, 159, 191, 255, 319, 383, 511)
_STRETCH_STEP = 2**0.25
_MOST_CROWDING = 0.85
_MOST_UNCERTAINTY = 5e-4
_MOST_SCATTERED_MODES = 600
_MOST_GRID_MODES = 20_000
_MOST_RAISED_MODES = 4000


@dataclass(frozen=True)
class Level:
    """
    Attributes:
        error: the relative error on held-out samples, their noise included.
        load: parameters fitted per sample.
        crowded: whether unbounded modes have shrunk to the spacing of the samples. They then
            interpolate whatever is there, and no held-out error can be had. Likewise if they
            fit the samples well, but leave the field past the sampled range open.
    """

    encoder: Encoder
    error: float
    load: float
    crowded: bool
    overhang: float

    @property
    def size(self) -> int:
        return self.encoder.space.size


@dataclass(frozen=True)
class Convergence:
    """`noise` is the relative size of white noise, as differences of neighbours show it."""

    noise: float
    levels: tuple[Level, ...] = ()

    @property
    def floor(self) -> float:
        return min(level.error for level in self.levels)

    @property
    def coloured(self) -> bool:
        """Whether what the fits leave is more than white noise."""
        return self.floor > 1.3 * self.noise

    @property
    def knee(self) -> int:
        """The level past which more modes do not repay their cost.

        Real noise is correlated, so held-out error keeps creeping down as modes are added. Where
        noise is large, a mode must carry well over its share of it; where it is slight, the
        error must fall nearly in proportion to the order.
        """
        dimensions = self.levels[0].encoder.space.dimensions
        thrift = max(0.8 * cleanliness(self.floor), 0.15 * self.coloured) / dimensions
        scores = [
            math.log(max(level.error, CLEAN_ERROR))
            + thrift * math.log(level.size)
            + 0.6 * level.load
            for level in self.levels
        ]
        return scores.index(min(scores))

    @property
    def sufficient(self) -> Level:
        """Under noise, one level past the knee: truncation does not average out, as noise does."""
        spare = cleanliness(self.floor) < 1 and not self.coloured
        return self.levels[min(self.knee + spare, len(self.levels) - 1)]

    @property
    def still_falling(self) -> bool:
        return self.levels[-1].error > CLEAN_ERROR and self.knee == len(self.levels) - 1

    @property
    def finished(self) -> bool:
        # A level stretch far above the noise only means that a wavenumber is yet to be reached.
        reached = self.floor < max(min(4 * self.noise + 1e-3, 0.6), min(1.1 * self.noise, 0.9))
        stalled = self.knee < len(self.levels) - 2 and reached
        return stalled or self.floor <= CLEAN_ERROR

    @property
    def near_floor(self) -> float:
        """The error up to which a fit is about as good as the best here."""
        slack = 0.4 if self.coloured else 0.01 + 0.5 * self.sufficient.load
        return (1 + slack) * 4 ** cleanliness(self.floor) * self.floor

    def size_for(self, error: float) -> float:
        """How many modes first reach an error."""
        return next((level.size for level in self.levels if level.error <= error), math.inf)


def cleanliness(error: float) -> float:
    """From 0 for measurements, at errors above 1e-2, to 1 for simulations, below 1e-4."""
    return min(1.0, max(0.0, -math.log10(max(error, CLEAN_ERROR)) / 2 - 1))


def refine(
    encoder: Encoder,
    extents: Sequence[Extent],
    samples: Samples,
    *,
    cut: bool,
    budget: float = math.inf,
    target: float = 0.0,
) -> Convergence:
    """Raise all orders together, up to the noise; give up if `budget` modes miss the `target`."""
    most_modes = _MOST_SCATTERED_MODES if samples.points.scattered else _MOST_GRID_MODES
    rounds = 3 if samples.points.scattered or cut else 1
    # In three dimensions a trial is too dear to spend on the stretch at every level.
    tuned = range(len(extents) if len(extents) < 3 else 0)
    curve = Convergence(_relative_noise(samples))
    for orders in _levels(encoder.space.bases, extents):
        size = math.prod(order + 1 for order in orders)
        if curve.levels and (size > most_modes or min(size, curve.size_for(target)) > budget):
            break
        level = tune_stretch(encoder.with_orders(orders), samples, rounds, tuned, cut=cut)
        # A clean field that ends on a wall can be matched too, by a large lobe behind the wall.
        walled = cut and level.overhang > 1 and cleanliness(level.error) > 0
        if curve.levels and (level.crowded or walled):
            break
        encoder, curve = level.encoder, replace(curve, levels=(*curve.levels, level))
        if curve.finished or deadline.passed():
            break
    return curve


def raise_orders(encoder: Encoder, samples: Samples) -> Encoder:
    """`encoder` if it is about as good on the samples as any of higher order, or else that one."""
    samples = checked(samples)
    curve = Convergence(_relative_noise(samples), (measure(encoder, samples, 4),))
    if curve.floor <= 3 * CLEAN_ERROR:
        return encoder
    bases = encoder.space.bases
    highest = [Extent.of(samples, axis).highest_order(basis) for axis, basis in enumerate(bases)]
    trial = encoder
    while not curve.finished:
        orders = [basis.order for basis in trial.space.bases]
        if trial.spectra is None:
            for axis in _unresolved_axes(trial, samples):
                higher = next((n for n in _ORDERS if n > orders[axis] + 1), 0)
                orders[axis] = max(orders[axis], _capped(bases[axis], higher, highest[axis]))
        raised = trial.with_orders(orders)
        if raised == trial or raised.space.size > _MOST_RAISED_MODES:
            break
        level = tune_stretch(raised, samples, 3, range(len(bases)), cut=False, versatile=True)
        if level.crowded:
            break
        trial, curve = level.encoder, replace(curve, levels=(*curve.levels, level))
    suffices = curve.levels[0].error <= 1.1 * curve.near_floor
    return encoder if suffices else curve.sufficient.encoder


def tune_stretch(
    encoder: Encoder,
    samples: Samples,
    rounds: int,
    axes: Sequence[int],
    *,
    cut: bool,
    versatile: bool = False,
) -> Level:
    """Walk the stretch along unbounded `axes` for as long as the error falls markedly.

    Args:
        cut: φ₀ continues a field that is cut off, and has its width only at a stretch of 1.
        versatile: keep to stretches that still resolve a plain bump, which the field may become.
    """
    best = measure(encoder, samples, rounds)
    for axis in axes:
        basis, start = encoder.space.bases[axis], best
        for factor in (_STRETCH_STEP, 1 / _STRETCH_STEP) if basis.scales else ():
            while best.error > CLEAN_ERROR:
                stretch = list(best.encoder.stretch)
                stretch[axis] *= factor
                if versatile and factor > 1 and stretch[axis] > _widest_stretch(basis):
                    break
                trial = measure(replace(encoder, stretch=tuple(stretch)), samples, rounds)
                gain = 0.2 if cut else min(0.1, 0.01 + 0.2 * best.load)
                if not trial.error < (1 - gain) * best.error or (trial.crowded and factor > 1):
                    break
                best = trial
            if best is not start:
                break
    return best


def measure(encoder: Encoder, samples: Samples, rounds: int) -> Level:
    fit = encoder.fit(samples, rounds=rounds)
    error = pooled_error(fit)
    adrift = fit.uncertainty.median() > max(_MOST_UNCERTAINTY, 30 * error)
    unbounded = any(basis.scales for basis in encoder.space.bases)
    crowded = unbounded and (adrift or fit.crowding.mean() > _MOST_CROWDING)
    overhang = float(fit.overhang.norm(dim=1).median())
    load = float((fit.freedom / fit.count.clamp(min=1)).mean())
    return Level(encoder, error, load, bool(crowded), overhang)


def pooled_error(fit: Posterior) -> float:
    """The r.m.s. held-out error, in which a snapshot that has all but died away counts less."""
    energy = fit.energy.sum(1) / fit.count.sum(1)
    weights = torch.minimum(energy, 0.1 * energy.max()) + 1e-300
    return float(((weights * fit.held_out_error.square()).sum() / weights.sum()).sqrt())


def _relative_noise(samples: Samples) -> float:
    power = samples.values.square().flatten(2).nanmean(-1).sum(1).clamp(min=1e-300)
    return float((noise_levels(samples).square().sum(1) / power).mean().sqrt())


def _levels(bases: Sequence[Basis], extents: Sequence[Extent]) -> Iterator[tuple[int, ...]]:
    highest = [extent.highest_order(basis) for basis, extent in zip(bases, extents, strict=True)]
    # Below order 9 there is little to save on a line, and too little room for the field to change.
    lowest = 9 if len(bases) == 1 and highest[0] >= 15 else 0
    levels = (tuple(map(_capped, bases, [n] * len(bases), highest)) for n in _ORDERS if n >= lowest)
    yield from dict.fromkeys(levels)


def _capped(basis: Basis, order: int, highest: int) -> int:
    # An even order ends on a whole pair of sine and cosine.
    return min(order + order % 2 * basis.periodic, highest)


def _unresolved_axes(encoder: Encoder, samples: Samples) -> list[int]:
    """The axes whose top third of modes holds the most, within a factor of ten."""
    space = encoder.space
    if space.dimensions == 1:
        return [0]
    energy = encoder.fit(samples, rounds=2).state.coefficients.square().sum((0, 1)).cpu().numpy()
    tails = energy @ (3 * (space.indices + 1) > [2 * size for size in space.shape])
    return [axis for axis, tail in enumerate(tails) if tail >= 0.01 * tails.max()]


def _widest_stretch(basis: Basis) -> float:
    """At stretch s, a Gaussian's Hermite coefficients fall by (s² − 1)/(s² + 1) every two modes."""
    if not basis.shifts:
        return math.inf
    ratio = 1e-5 ** (2 / max(basis.order, 1))
    return math.sqrt((1 + ratio) / (1 - ratio))
