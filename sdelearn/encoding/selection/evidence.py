"""The marginal likelihood of samples under an expansion, at all of its orders at once.

A QR decomposition turns the modes into directions that are orthonormal on the samples. Along each
of the first few, the samples are Gaussian with a variance of their own, which falls from mode to
mode; along all others they are noise. Each variance is charged the BIC's penalty for a parameter
that each snapshot shows once, and the AIC's too, so that a single snapshot still pays for modes.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from scipy.optimize import isotonic_regression
from torch import Tensor

from sdelearn.encoding.projection.regression import CLEAN_ERROR
from sdelearn.encoding.selection.colour import ColouredNoise


@dataclass(frozen=True)
class BasisEvidence:
    """The evidence and errors of an expansion, as functions of its order.

    Attributes:
        order: the order of greatest evidence.
        errors: by order, the relative error on fresh samples, by generalised cross-validation.
        deviance: −2 log evidence at `order`.
        depth: the logarithm of the largest mode's variance, over that of the noise.
        price: the BIC's penalty for one more parameter.
    """

    order: int
    errors: np.ndarray
    deviance: float
    depth: float
    price: float

    @property
    def error(self) -> float:
        return float(self.errors[self.order])

    @property
    def highest(self) -> int:
        """The highest order that was tried and that the samples determine."""
        return len(self.errors) - 1


def weigh(
    design: Float[Tensor, "#snapshot point mode"],
    degrees: np.ndarray,
    values: Float[Tensor, "snapshot channel point"],
    colour: ColouredNoise | None,
    most_growth: float,
) -> BasisEvidence:
    """The evidence of `values` for every truncation of the columns of `design`.

    Args:
        degrees: the lowest order that holds each mode, non-decreasing.
        most_growth: the largest allowed ratio of the fit off the samples to its size at them.
    """
    count, power = int(values.isfinite().sum()), float(values.square().nanmean()) + 1e-300
    floor, price, constant = CLEAN_ERROR**2 * power, math.log(count), 0.0
    if colour is not None:
        design, values = colour.whiten(design.mT).mT, colour.whiten(values)
        floor *= float(colour.taps.square().sum())
        constant = price * len(colour.taps) - 2 * count * float(colour.weights.log().mean())
    energies, draws, fixed = _energies(design, values, most_growth)
    # Only whole degrees count, such as a cosine together with its sine.
    sizes = np.flatnonzero(np.diff(degrees, append=degrees[-1] + 1)) + 1
    sizes = sizes[sizes <= max(fixed, sizes[0])]

    left, spare = (np.cumsum(each[:, ::-1], 1)[:, ::-1][:, sizes] for each in (energies, draws))
    falling = [
        isotonic_regression(energy / draw, weights=draw, increasing=False).x
        for energy, draw in zip(energies[:, : sizes[-1]], draws[:, : sizes[-1]] + 1e-9, strict=True)
    ]
    held = draws[:, None, : sizes[-1]] * (np.arange(sizes[-1]) < sizes[:, None])
    noise = np.log(np.maximum(left / spare.clip(min=1), floor))
    ratios = np.log(np.maximum(falling, floor))[:, None] - noise[..., None]
    total = draws.sum(1) @ noise + (held * ratios.clip(min=0)).sum((0, 2))
    # Whitening loses the first samples, which are taken to be like the rest.
    deviances, orders = (
        total * count / draws.sum() + (2 + math.log(len(values))) * sizes + constant,
        degrees[sizes - 1],
    )
    errors = np.sqrt(left.sum(0) / (energies.sum() + 1e-300)) * draws.sum() / spare.sum(0).clip(1)
    errors = errors[np.searchsorted(orders, np.arange(orders[-1] + 1), "right") - 1]
    best = int(deviances.argmin())
    return BasisEvidence(int(orders[best]), errors, deviances[best], ratios[:, best].max(), price)


def _energies(
    design: Tensor, values: Tensor, most_growth: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """Sums of squares along the orthonormalised modes and their complement, by channel.

    Also returns the number of terms in each sum, and how many modes a typical snapshot determines.
    """
    present = values.isfinite()
    for axis in (0, 1):  # snapshots or channels with the same gaps share a decomposition
        if (present == present.narrow(axis, 0, 1)).all():
            present = present.narrow(axis, 0, 1)
    rows = present[..., None] * design[:, None]
    directions, triangle = torch.linalg.qr(rows)
    data = values.nan_to_num(0.0).unflatten(1, (present.shape[1], -1))
    along = data @ directions
    rest = (data - along @ directions.mT).square().sum(-1, keepdim=True)
    energies = torch.cat([along.square(), rest], -1).flatten(1, 2).sum(0)

    counts, modes = values.isfinite().sum(-1, keepdim=True), along.shape[-1]
    draws = torch.cat([counts > torch.arange(modes).to(counts), (counts - modes).clamp(min=0)], -1)
    identity = torch.eye(modes).to(values)
    inverse = torch.linalg.solve_triangular(
        triangle[..., :modes] + 1e-100 * identity, identity, upper=True
    )
    growth = (inverse.norm(dim=-2) * triangle[..., 0, :1].abs()).nan_to_num(math.inf)
    stable = (growth.flatten(0, 1).median(0).values < most_growth).cumprod(0).sum()
    spared = 0.9 * float(counts.median())  # some must be left to show the noise
    return energies.cpu().numpy(), draws.sum(0).cpu().numpy(), int(min(stable, spared))
