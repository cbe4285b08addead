"""The order, the frames and the stretch of greatest evidence, for a given choice of bases."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import torch

from sdelearn import deadline
from sdelearn.encoding.noise import CLEAN
from sdelearn.encoding.projection.encoder import Encoder, checked
from sdelearn.encoding.projection.regression import CLEAN_ERROR
from sdelearn.encoding.selection.colour import ColouredNoise
from sdelearn.encoding.selection.evidence import BasisEvidence, weigh
from sdelearn.encoding.selection.subsample import lines
from sdelearn.spectral import Basis, Frame, Samples

PLAIN = 9  # order that resolves a simple bump; also the least in 1-D, so the field can change
ALIKE = 4.0  # errors on clean data within this factor count as equal
_HEADROOM = 20.0  # target ratio of the noise variance to the variance of the last mode
_STRETCH_STEP = 2**0.25  # factor per step in the search for the stretch
# Largest allowed amplification by the fit: for bounded axes, between the samples; and for unbounded
# ones, beyond them, where the prior restrains a decaying field.
_MOST_GROWTH = (1e3, 1e5)
_LEAST_GAIN = 2.0  # fall in deviance that a step of the stretch must give, in costs of a parameter
_SAME_FRAME = 0.03  # mean change of log β below which the frames have converged
# Highest order tried for each basis; 255 for the others.
_MOST_ORDERS = {"fourier": 512, "hermite": 191, "mapped_jacobi": 191, "laguerre": 63}
_MOST_REFRAMINGS = 3  # rounds of updating the stretch and the frames
_MOST_SCATTERED_MODES = 600  # bounds the design matrix of scattered samples in several dimensions
_SPENT = 0.75  # most modes per sample when the orders are raised for a single snapshot
_MOST_RAISED_MODES = 4000  # bound on the product of the raised orders


@dataclass(frozen=True)
class OrderConvergence:
    """How expansions converge on samples, as the orders of all of their axes rise together."""

    encoder: Encoder
    frame: Frame
    colour: ColouredNoise | None
    evidence: BasisEvidence

    @property
    def deviance(self) -> float:
        return self.evidence.deviance

    @property
    def family(self) -> Basis:
        return self.encoder.space.bases[0].with_order(0)

    def along(self, axis: int) -> "OrderConvergence":
        return replace(self, encoder=self.encoder.along(axis))

    def basis(self, least: int = PLAIN) -> Basis:
        """The basis at the order where the coefficients would fall well below the noise.

        Their decay is extrapolated past the likeliest order, since truncation error, unlike noise,
        does not average out over snapshots.
        """
        basis, evidence = self.family, self.evidence
        further = 1 / max(1.0, evidence.depth / math.log(_HEADROOM))
        order = max(math.ceil((1 + further) * evidence.order) + 1, least)
        return basis.with_order(min(order + order % 2 * basis.periodic, evidence.highest))


def converge(
    encoder: Encoder, samples: Samples, highest: int = 512, versatile: bool = False
) -> OrderConvergence:
    """Find the order, frames and stretch of greatest evidence for the bases of `encoder`.

    If `versatile`, the stretch must still resolve a Gaussian, which the field may become.
    """
    bases, guess = encoder.space.bases, encoder.first_frame(samples)
    best = _weighed(encoder, samples, guess, None, highest)
    if not any(basis.scales for basis in bases) or deadline.passed():
        return best

    # A low-order fit gives the frame of a field cut by an edge, and the tails that hold only noise.
    plain = encoder.with_orders([PLAIN // len(bases)] * len(bases))
    state = plain.fit(samples, guess, rounds=6).state
    found = ColouredNoise.of(samples, plain.space.decode(state, samples.points))
    others = (
        _weighed(encoder, samples, state.frame, c, highest) for c in dict.fromkeys([None, found])
    )
    best = min(best, *others, key=lambda one: one.deviance)

    for _ in range(_MOST_REFRAMINGS):
        for axis in (axis for axis, basis in enumerate(bases) if basis.scales):
            best = _stretched(best, axis, samples, highest, versatile)
        orders = [best.along(axis).basis().order for axis in range(len(bases))]
        fit = best.encoder.with_orders(orders).fit(samples, best.frame, rounds=2)
        if (fit.state.frame.log_scale - best.frame.log_scale).abs().mean() < _SAME_FRAME:
            break
        reach = min(highest, 2 * max(orders) + 2)
        best = _weighed(best.encoder, samples, fit.state.frame, best.colour, reach)

    evidence = best.evidence
    if best.colour is not None:  # its errors are those of the whitened samples
        white = _weighed(best.encoder, samples, best.frame, None, evidence.highest).evidence
        errors = white.errors.take(range(len(evidence.errors)), mode="clip")
        return replace(best, evidence=replace(evidence, errors=errors))
    # Least squares may match a field that ends on a wall by a lobe behind it; the encoder will not.
    spent = (evidence.order + 1) ** len(bases) / float(fit.count.mean())
    excess = max(1.0, fit.error / max(evidence.error * abs(1 - spent) ** 0.5, CLEAN_ERROR))
    deviance = evidence.deviance + 2 * float(fit.count.sum()) * math.log(excess)
    errors = evidence.errors.clip(min=fit.error)
    return replace(best, evidence=replace(evidence, errors=errors, deviance=deviance))


def _stretched(
    start: OrderConvergence, axis: int, samples: Samples, highest: int, versatile: bool
) -> OrderConvergence:
    """Step the stretch along an axis for as long as the evidence rises."""
    best = start
    for factor in (_STRETCH_STEP, 1 / _STRETCH_STEP):
        step = np.where(np.arange(len(start.encoder.stretch)) == axis, factor, 1.0)
        while not deadline.passed():
            encoder = replace(best.encoder, stretch=tuple((step * best.encoder.stretch).tolist()))
            log_scale = best.frame.log_scale + samples.values.new_tensor(np.log(step))
            reach = min(highest, 2 * best.along(axis).basis().order)
            trial = _weighed(
                encoder, samples, Frame(log_scale, best.frame.shift), best.colour, reach
            )
            resolved = best.evidence.order < best.evidence.highest
            narrow = (
                factor > 1 and _plain_order(trial.along(axis)) > trial.along(axis).basis().order
            )
            gain = (best.deviance - trial.deviance) / trial.evidence.price
            if gain < _LEAST_GAIN or (versatile and resolved and narrow):
                break
            best = trial
        if best is not start:
            break
    return best


def raise_orders(encoder: Encoder, samples: Samples) -> Encoder:
    """`encoder` with higher orders along the axes where these samples need them."""
    samples = checked(samples)
    misfit = encoder.fit(samples, rounds=4).error
    if misfit <= 3 * CLEAN_ERROR:
        return encoder

    @cache
    def measured(axis: int | None) -> OrderConvergence:
        own, part = (
            (encoder, samples) if axis is None else (encoder.along(axis), lines(samples, axis))
        )
        ticks = part.values.shape[-1] ** (1 / own.space.dimensions)
        return converge(own, part, int(_SPENT * ticks) - 1, versatile=True)

    orders, stretch = [basis.order for basis in encoder.space.bases], list(encoder.stretch)
    for axis, order in enumerate(orders):
        found = measured(None).along(axis) if samples.points.scattered else measured(axis)
        # Raise the order if the evidence asks for more, or the error would fall tenfold.
        if found.evidence.order > order or found.evidence.error < misfit / 10:
            orders[axis] = max(order, found.basis().order, _plain_order(found))
            (stretch[axis],) = found.encoder.stretch
    share = min(1.0, _MOST_RAISED_MODES / max(math.prod(orders), 1)) ** (1 / len(orders))
    orders = [
        max(b.order, int(share * n)) for b, n in zip(encoder.space.bases, orders, strict=True)
    ]
    raised = replace(encoder.with_orders(orders), stretch=tuple(stretch))
    if raised.space == encoder.space:
        return encoder
    left = raised.fit(samples, rounds=4).error
    return raised if left * (ALIKE if misfit < CLEAN else 1) < misfit else encoder


def _weighed(
    encoder: Encoder, samples: Samples, frame: Frame, colour: ColouredNoise | None, highest: int
) -> OrderConvergence:
    bases, count = encoder.space.bases, samples.values.shape[-1]
    modes = count if len(bases) == 1 else min(count, _MOST_SCATTERED_MODES)
    caps = [_MOST_ORDERS.get(basis.name, 255) for basis in bases]
    order = min(int(modes ** (1 / len(bases))) - 1, highest, *caps)
    space = encoder.space.with_orders([max(order, 1)] * len(bases))
    degrees = np.max([b.degrees[n] for b, n in zip(space.bases, space.indices.T, strict=True)], 0)
    rising = np.argsort(degrees, kind="stable")
    design = space.design_matrix(space.basis_values(frame, samples.points))
    design = design[..., torch.as_tensor(rising)].reshape(-1, count, space.size)
    growth = _MOST_GROWTH[all(basis.scales for basis in bases)]
    evidence = weigh(design, degrees[rising], samples.values, colour, growth)
    return OrderConvergence(encoder, frame, colour, evidence)


def _plain_order(curve: OrderConvergence) -> int:
    """The order at which a Gaussian is resolved at the curve's stretch; 0 if that is no limit.

    At stretch s, its Hermite coefficients fall by (s² − 1)/(s² + 1) every two modes.
    """
    square = curve.encoder.stretch[0] ** 2
    if not curve.family.shifts or square < 1.01:
        return 0
    order = 2 * math.log(CLEAN / 10) / math.log((square - 1) / (square + 1))
    return min(int(order), _MOST_ORDERS[curve.family.name])
