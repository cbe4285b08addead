"""The Gauss–Newton matrix of a record's χ² in the coefficients at its times."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from sdelearn.estimation.noise import Whitening
from sdelearn.estimation.records import Sampling

_WORKSPACE = 2**21


def sample_curvature(
    sampling: Sampling, whitening: Whitening, free: Int[Tensor, " entry"]
) -> tuple[Float[Tensor, "time entry entry"], Float[Tensor, "time entry entry"] | None]:
    """The blocks on the diagonal; and, if errors persist, those of each time with the one before.

    `free` indexes the flattened (channel, mode).
    """
    values, correlation = sampling.record.samples.values, whitening.correlation
    count, size = len(values), sampling.space.size
    diagonal = values.new_zeros(count, len(free), len(free))
    below = None if correlation is None else torch.zeros_like(diagonal)
    for channel in range(values.shape[1]):
        (own,) = (free // size == channel).nonzero(as_tuple=True)
        if not len(own):
            continue
        block = slice(int(own[0]), int(own[-1]) + 1)
        shared = len(whitening.weights) == 1 and all(f.ndim == 2 for f in sampling.factors)
        chunk = count if shared else max(1, _WORKSPACE // (len(own) * values[0, 0].numel()))
        for first in range(0, count, chunk):
            start = first if correlation is None else max(first - 1, 0)
            steps = slice(start, first + chunk)
            weights, kept = (_part(a, steps, channel) for a in (whitening.weights, whitening.kept))
            design = sampling.design(steps, free[own] % size)
            design = whitening.in_space(design, weights, kept).flatten(2)
            if correlation is None or below is None:
                diagonal[steps, block, block] = design @ design.mT
                continue
            # A whitened row is (now − ρ × before) / √(1 − ρ²).
            rho = _part(correlation, steps, channel).flatten(2)
            now, before = (design, design) if len(design) == 1 else (design[1:], design[:-1])
            gain, later = 1 / (1 - rho[1:] ** 2), slice(start + 1, steps.stop)
            if not first:
                diagonal[0, block, block] += design[0] @ design[0].T
            diagonal[later, block, block] += _gram(now, gain, now)
            diagonal[start : start + len(gain), block, block] += _gram(before, gain - 1, before)
            below[later, block, block] = -_gram(now, gain * rho[1:], before)
    return diagonal, below


def _part(array: Tensor, steps: slice, channel: int) -> Tensor:
    """Of an array that may be broadcast over times and channels."""
    array = array[steps] if len(array) > 1 else array
    return array[:, channel : channel + 1] if array.shape[1] > 1 else array


def _gram(left: Tensor, weights: Tensor, right: Tensor) -> Tensor:
    return left @ right.mT * weights if weights.shape[-1] == 1 else (left * weights) @ right.mT
