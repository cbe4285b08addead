"""Cubic splines through given values, as tensors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

_TOLERANCE = 1e-9  # relative to the range, so that rounding does not put the last knot outside it
# Factors on the cubic's coefficients in its derivatives of order 0 to 4.
_FACTORS = ((1, 1, 1, 1), (3, 2, 1), (6, 2), (6,), ())


@dataclass(frozen=True)
class Splines:
    """Cubic splines for several runs, each on its own knots and constant beyond them.

    Attributes:
        keys: sort key of each interval: its run's index, plus its place in the run from 0 to 1/2.
        coefficients: of the powers of the distance from an interval's start, the highest first.
    """

    ranges: Float[Tensor, "run 2"]
    keys: Float[Tensor, " interval"]
    starts: Float[Tensor, " interval"]
    coefficients: Float[Tensor, "interval 4 *value"]

    @staticmethod
    def through(
        knots: Sequence[np.ndarray], values: Sequence[np.ndarray], plateaus: bool = True
    ) -> "Splines":
        """Interpolate `values` (knot, *value). With `plateaus`, flat stretches stay flat.

        That keeps a switched input from ringing.
        """
        from scipy.interpolate import CubicHermiteSpline, CubicSpline

        ranges, keys, starts, coefficients = [], [], [], []
        for run, (x, y) in enumerate(zip(knots, values, strict=True)):
            if len(x) == 1:
                x, y = np.r_[x, x + 1], y.repeat(2, 0)
            slopes, flat = CubicSpline(x, y)(x, 1), (np.diff(y, axis=0) == 0) & plateaus
            slopes[1:][flat] = slopes[:-1][flat] = 0
            ranges.append(x[[0, -1]])
            keys.append(run + (x[:-1] - x[0]) / (x[-1] - x[0]) / 2)
            starts.append(x[:-1])
            coefficients.append(CubicHermiteSpline(x, y, slopes).c.swapaxes(0, 1))
        joined = map(np.concatenate, (keys, starts, coefficients))
        return Splines(*map(torch.as_tensor, (np.array(ranges), *joined)))

    def __call__(
        self, runs: Int[Tensor, "*batch"], x: Float[Tensor, "*batch"], derivative: int = 0
    ) -> Float[Tensor, "*batch value"]:
        low, high = self.ranges[runs].unbind(-1)
        held = x.clamp(low, high)
        place = runs + (held - low) / (high - low) / 2
        interval = torch.searchsorted(self.keys, place.contiguous(), right=True) - 1
        spare = [1] * (self.coefficients.ndim - 2)
        distance = (held - self.starts[interval]).view(*x.shape, *spare)
        powers = self.coefficients[interval].unbind(x.ndim)
        total = torch.zeros_like(powers[0])
        for factor, coefficient in zip(_FACTORS[min(derivative, 4)], powers, strict=False):
            total = total * distance + factor * coefficient
        if derivative:
            total = total * ((x - held).abs() <= _TOLERANCE * (high - low)).view_as(distance)
        return total

    def to(self, device: torch.device) -> "Splines":
        return Splines(*(part.to(device) for part in vars(self).values()))
