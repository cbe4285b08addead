"""Cosine and sine series, for fields whose even or odd extension across a wall is smooth.

A polynomial through evenly spaced samples magnifies their errors near each end, and in a corner
by the product over all axes. These series magnify nothing, so a polynomial can be had from them.
"""

import math
from dataclasses import dataclass
from itertools import product

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.encoding.projection.ridge import TINY
from sdelearn.spectral import Basis, Frame, Samples, Space

_ROUNDING = 1e-20  # relative rounding error of a sum of squares


@dataclass(frozen=True)
class Mirror:
    """A series along one axis: its functions at the samples, and their projections on the basis."""

    table: Float[Tensor, "tick wave"]
    projection: Float[Tensor, "mode wave"]


def can_mirror(space: Space, samples: Samples, walls: bool = False) -> bool:
    """Whether the samples fill a grid with two bounded, non-periodic axes, or one if `walls`."""
    gridded = not samples.points.scattered and all(x.ndim == 1 for x in samples.points.coordinates)
    return (
        gridded
        and sum(map(_is_walled, space.bases)) > 1 - walls
        and not samples.values.isnan().any()
    )


def mirrors(space: Space, frame: Frame, samples: Samples) -> list[Mirror | None]:
    """Per axis, the series of least leave-one-out error, or None if the basis does better."""
    found: list[Mirror | None] = []
    for axis, (basis, x) in enumerate(zip(space.bases, samples.points.coordinates, strict=True)):
        found.append(None)
        if not _is_walled(basis) or basis.size > len(x):
            continue
        y = frame.scale[0, axis] * (x - frame.shift[0, axis])
        lines = samples.values.movedim(2 + axis, -1).flatten(0, -2)
        # at most one row per tick, with the same sums of squares
        lines = torch.linalg.qr(lines, mode="r").R
        tables = {odd: _waves(y, basis.size, *odd) for odd in product((False, True), repeat=2)}
        errors = {odd: _held_out_error(table, lines) for odd, table in tables.items()}
        best = min(errors, key=errors.__getitem__)
        if errors[best] < _held_out_error(basis.evaluate(y), lines):
            rule = space.rules(y.device, 2.0)[axis]
            found[-1] = Mirror(
                tables[best], rule.projection @ _waves(rule.nodes, basis.size, *best)
            )
    return found


def _is_walled(basis: Basis) -> bool:
    return not (basis.periodic or basis.scales)


def _waves(y: Tensor, count: int, odd_below: bool, odd_above: bool) -> Float[Tensor, "point wave"]:
    """Sines or cosines at `y` that are odd or even about each end of [−1, 1].

    An odd extension is taken about the value at the wall, so a constant or a line is added.
    """
    odd = odd_below + odd_above
    angles = math.pi / 2 * (y[:, None] + 1) * (torch.arange(count).to(y) + odd / 2)
    line = torch.stack([torch.ones_like(y), y], 1)[:, :odd]
    return torch.cat([line, angles.sin() if odd_below else angles.cos()], 1)[:, :count]


def _held_out_error(table: Float[Tensor, "tick wave"], lines: Float[Tensor, "line tick"]) -> float:
    """The least leave-one-out squared error over all truncations of the series."""
    directions = torch.linalg.qr(table).Q
    spare = (1 - directions.square().cumsum(1)).clamp(min=_ROUNDING)
    errors, residual = [], lines
    floor = _ROUNDING * lines.square().mean() + TINY
    for direction, share in zip(directions.T, spare.T, strict=True):
        residual = residual - (residual @ direction)[:, None] * direction
        errors.append(((residual.square() + floor) / share.square()).sum())
    return float(min(errors))
