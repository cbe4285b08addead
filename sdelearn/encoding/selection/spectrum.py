"""What the coefficients of the training data show: their decay, and the modes worth keeping."""

import math
from dataclasses import replace

import numpy as np
import torch

from sdelearn.encoding.noise import CLEAN
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.projection.regression import CLEAN_ERROR
from sdelearn.spectral import Samples, Space

MOST_MODES = 1200  # most modes kept for noisy data in several dimensions, to bound the cost
_FEW_MODES = 400  # a space with at most this many modes is never reduced
_HYPERBOLICITIES = (None, -3.0, -1.0, 0.0, 0.5)  # values of γ tried; None is the full product


def learn_spectra(encoder: Encoder, samples: Samples) -> Encoder:
    """`encoder` with the prior spectra of greatest evidence, by a few of MacKay's updates.

    Each spectrum is then raised to its decreasing envelope: a mode that symmetry happens to
    empty in these snapshots stays available to others.
    """
    space, frame = encoder.space, None
    for _ in range(4):
        fit = encoder.fit(samples, frame, rounds=2)
        frame, spectra = fit.state.frame, [np.array(each) for each in encoder.prior]
        prior = math.prod(each[n] for each, n in zip(spectra, space.indices.T, strict=True))
        used, allowed = (fit.state.coefficients.numpy() / prior) ** 2, fit.resolution.numpy()
        scale = allowed.sum(-1) / np.maximum(used.sum(-1), 1e-200)
        used, allowed = (used * scale[..., None]).sum((0, 1)), allowed.sum((0, 1))
        for spectrum, index in zip(spectra, space.indices.T, strict=True):
            sums = [np.bincount(index, part, len(spectrum)) + 1e-12 for part in (used, allowed)]
            spectrum *= np.sqrt(sums[0] / sums[1])
            spectrum[:] = np.maximum.accumulate(spectrum[::-1])[::-1] / spectrum.max()
        # Floors keep every mode available to snapshots unlike these.
        floors = [1e-9 ** (basis.degrees / max(basis.order, 18)) for basis in space.bases]
        spectra = [np.maximum(*pair) for pair in zip(spectra, floors, strict=True)]
        encoder = replace(encoder, spectra=tuple(tuple(each.tolist()) for each in spectra))
    return encoder


def economise(encoder: Encoder, samples: Samples, fixed: list[bool], cross: bool) -> Space:
    """The space reduced to a hyperbolic cross if that loses nothing, and to affordable orders.

    Args:
        fixed: the axes whose order must stay.
        cross: whether the hyperbolicity is open to choice.
    """
    full = encoder.space
    if full.dimensions == 1 or full.size <= _FEW_MODES:
        return full
    fit = encoder.fit(samples, rounds=2)
    energy = fit.state.coefficients.square().sum(1)
    shares = full.to_dense((energy / energy.sum(1, keepdim=True).clamp(min=1e-300)).mean(0))

    def loss(space: Space) -> float:
        dropped = shares.index_put(tuple(torch.as_tensor(space.indices.T)), shares.new_zeros(()))
        return float(dropped.sum().sqrt())

    def affordable(space: Space) -> Space:
        while space.size > MOST_MODES and fit.error > CLEAN:
            steps = [
                space.with_orders(_lowered(space, axis))
                for axis, basis in enumerate(space.bases)
                if not fixed[axis] and basis.order > 4
            ]
            if not steps:
                break
            space = min(steps, key=loss)
        return space

    gammas = _HYPERBOLICITIES if cross else (full.hyperbolicity,)
    options = [affordable(Space(full.bases, gamma)) for gamma in gammas]
    # A reduction may lose as much as half the noise in a state, or rounding on clean data.
    harmless = max(3 * CLEAN_ERROR, 0.5 * float(fit.uncertainty.median()), min(map(loss, options)))
    options = [space for space in options if loss(space) <= harmless]
    # A cross must save 30% of the modes to be preferred to the full product.
    return min(options, key=lambda space: space.size * (0.7 if space.hyperbolicity is None else 1))


def _lowered(space: Space, axis: int) -> list[int]:
    orders = [basis.order for basis in space.bases]
    orders[axis] = min(orders[axis] - 1, int(0.92 * orders[axis]))
    orders[axis] -= orders[axis] % 2 if space.bases[axis].periodic else 0
    return orders
