"""Cosine and sine series, for fields that go on smoothly as their mirror images behind walls.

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

_ROUNDING = 1e-20  # of a sum of squares


@dataclass(frozen=True)
class Mirror:
    """A series along one axis: its functions at the samples, and their projections on the basis."""

    table: Float[Tensor, "tick wave"]
    projection: Float[Tensor, "mode wave"]


def can_mirror(space: Space, samples: Samples, walls: bool = False) -> bool:
    """Whether the samples fill a grid that has a corner, or any end if those are known `walls`."""
    gridded = not samples.points.scattered and all(x.ndim == 1 for x in samples.points.coordinates)
    return (
        gridded
        and sum(map(_is_walled, space.bases)) > 1 - walls
        and not samples.values.isnan().any()
    )


def mirrors(space: Space, frame: Frame, samples: Samples) -> list[Mirror | None]:
    """Along each axis, the series that predicts fresh samples best; None if the basis does."""
    found: list[Mirror | None] = []
    for axis, (basis, x) in enumerate(zip(space.bases, samples.points.coordinates, strict=True)):
        found.append(None)
        if not _is_walled(basis) or basis.size > len(x):
            continue
        y = frame.scale[0, axis] * (x - frame.shift[0, axis])
        lines = samples.values.movedim(2 + axis, -1).flatten(0, -2)
        lines = torch.linalg.qr(lines, mode="r").R  # as few as there are ticks, with the same sums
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
    """An odd image is taken about the value at the wall, so a constant or a line is added."""
    odd = odd_below + odd_above
    angles = math.pi / 2 * (y[:, None] + 1) * (torch.arange(count).to(y) + odd / 2)
    line = torch.stack([torch.ones_like(y), y], 1)[:, :odd]
    return torch.cat([line, angles.sin() if odd_below else angles.cos()], 1)[:, :count]


def _held_out_error(table: Float[Tensor, "tick wave"], lines: Float[Tensor, "line tick"]) -> float:
    """The least, over the lengths of the series, of the squared error with each tick left out."""
    directions = torch.linalg.qr(table).Q
    spare = (1 - directions.square().cumsum(1)).clamp(min=_ROUNDING)
    errors, residual = [], lines
    floor = _ROUNDING * lines.square().mean() + TINY
    for direction, share in zip(directions.T, spare.T, strict=True):
        residual = residual - (residual @ direction)[:, None] * direction
        errors.append(((residual.square() + floor) / share.square()).sum())
    return float(min(errors))
