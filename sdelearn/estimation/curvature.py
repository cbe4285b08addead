"""The Gauss–Newton matrix of a record's χ² in the coefficients at its times."""

import math

import torch
from jaxtyping import Float, Int
from torch import Tensor

from sdelearn.estimation.noise import Whitening
from sdelearn.estimation.records import Sampling
from sdelearn.spectral.space import along_axes

_WORKSPACE = 2**22  # array elements per chunk of times, to bound memory

Factors = list[Float[Tensor, "#time tick function"]]


def sample_curvature(
    sampling: Sampling, whitening: Whitening, free: Int[Tensor, " entry"]
) -> tuple[Float[Tensor, "time entry entry"], Float[Tensor, "time entry entry"] | None]:
    """The diagonal blocks and, for noise correlated in time, the subdiagonal blocks.

    `free` indexes the flattened (channel, mode).
    """
    values, correlation = sampling.record.samples.values, whitening.correlation
    size = sampling.space.size
    diagonal = values.new_zeros(len(values), len(free), len(free))
    below = None if correlation is None else torch.zeros_like(diagonal)
    for channel in (free // size).unique().tolist():
        (own,) = (free // size == channel).nonzero(as_tuple=True)
        block = slice(int(own[0]), int(own[-1]) + 1)
        factors, indices = _factors(sampling, whitening, free[own] % size)
        weights = whitening.weights[:, channel % whitening.weights.shape[1]]
        if correlation is None or below is None:
            diagonal[:, block, block] = _gram(factors, weights.square(), factors, indices)
            continue
        # A whitened row is (now − ρ × before) / √(1 − ρ²).
        rho = correlation[:, channel % correlation.shape[1]]
        gain = 1 / (1 - rho**2)
        squares = weights.square() * (gain + (gain - 1).roll(-1, 0))
        diagonal[:, block, block] = _gram(factors, squares, factors, indices)
        crossed = gain * rho * weights * weights.roll(1, 0)
        before = [factor.roll(1, 0) for factor in factors]
        below[:, block, block] = -_gram(factors, crossed, before, indices)
    return diagonal, below


def _factors(sampling: Sampling, whitening: Whitening, modes: Tensor) -> tuple[Factors, Tensor]:
    """Each axis's functions at the samples, and which of them each of the modes is a product of."""
    indices = torch.as_tensor(sampling.space.indices.T, device=modes.device)[:, modes]
    factors = [factor if factor.ndim > 2 else factor[None] for factor in sampling.factors]
    if sampling.scattered:
        factors, indices = [sampling.space.design_matrix(factors)], modes[None]
    factors = [f[..., : int(index.max()) + 1] for f, index in zip(factors, indices, strict=True)]
    if whitening.filters:
        # Transposed, all times make one product, which is three times quicker than a batch.
        pairs = zip(whitening.filters, factors, strict=True)
        factors = [(factor.mT.contiguous() @ own.mT).mT for own, factor in pairs]
    return factors, indices


def _gram(
    left: Factors, weights: Float[Tensor, "#time *#point"], right: Factors, indices: Tensor
) -> Float[Tensor, "#time mode mode"]:
    """Σ weight × left mode × right mode over the points, one axis at a time."""
    if weights[0].numel() == 1:
        gram = weights.view(-1, 1, 1)
        for first, second, index in zip(left, right, indices, strict=True):
            gram = gram * (first.mT @ second)[:, index[:, None], index]
        return gram

    def part(array: Tensor, steps: slice) -> Tensor:
        return array[steps] if len(array) > 1 else array

    largest = max(math.prod(f.shape[-1] ** 2 for f in left), left[0][0].numel())
    count, chunk = max(map(len, [weights, *left])), max(1, _WORKSPACE // largest)
    places = [i[:, None] * f.shape[-1] + i for f, i in zip(left, indices, strict=True)]
    grams = []
    for steps in (slice(first, first + chunk) for first in range(0, count, chunk)):
        pairs = [(part(a, steps), part(b, steps)) for a, b in zip(left, right, strict=True)]
        own = part(weights, steps)
        if len(pairs) == 1:
            dense = ((pairs[0][0].mT * own[:, None]) @ pairs[0][1]).flatten(1)
        else:
            products = [(a[..., None] * b[..., None, :]).flatten(2).mT for a, b in pairs]
            dense = along_axes(own[:, None], products)[:, 0]
        grams.append(dense[:, *places])
    return torch.cat(grams)
