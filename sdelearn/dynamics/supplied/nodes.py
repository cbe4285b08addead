"""Where a user's net sees the field, and how its rates return to the basis."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.spectral import Frame, Points, Space, State
from sdelearn.spectral.space import along_axes

_EMPTY = 0.01  # share of its peak below which a field needs no nodes
_MARGIN = 0.25  # added on each open side, as a share of the range that the training states fill
_FEWEST, _MOST_PER_MODE = 32, 4  # bounds on the number of nodes along an unbounded axis


@dataclass(frozen=True)
class Nodes:
    """Quadrature nodes along a bounded axis, and an even grid along an unbounded one.

    That grid stands still. On nodes that moved with the frame, a net could not tell a wide field
    from a narrow one, nor where it is.

    Attributes:
        grids: for each unbounded axis, the first tick, the last and their number; else None.
    """

    space: Space
    grids: tuple[tuple[float, float, int] | None, ...]

    @classmethod
    def covering(cls, space: Space, states: State) -> Self:
        """Nodes that cover a batch of states, as finely as the narrowest state is resolved."""
        sizes = space.at_nodes(states.coefficients).abs().amax(1)
        filled = sizes >= _EMPTY * sizes.flatten(1).amax(1).view(-1, *[1] * space.dimensions)
        grids: list[tuple[float, float, int] | None] = [None] * space.dimensions
        for axis, x in enumerate(space.quadrature(states.frame).coordinates):
            if not (basis := space.bases[axis]).scales:
                continue
            used = x[filled.movedim(axis + 1, 1).reshape(*x.shape, -1).any(-1)]
            margin = _MARGIN * float(used.max() - used.min())
            wall = -math.inf if basis.shifts else float(states.frame.shift[0, axis])
            first, last = max(float(used.min()) - margin, wall), float(used.max()) + margin
            wanted = math.ceil((last - first) / float(x.diff().median(-1).values.min()))
            grids[axis] = first, last, max(_FEWEST, min(wanted, _MOST_PER_MODE * basis.size))
        return cls(space, tuple(grids))

    @property
    def shape(self) -> tuple[int, ...]:
        rules = zip(self.space.rules(torch.device("cpu"), 1.0), self.grids, strict=True)
        return tuple(grid[2] if grid else len(rule.nodes) for rule, grid in rules)

    def points(self, frame: Frame) -> Points:
        """The nodes as points, which all states of a batch share."""
        first = Frame(frame.log_scale[0].detach(), frame.shift[0].detach())
        axes = zip(self.space.quadrature(first, 1.0).coordinates, self.grids, strict=True)
        return Points(
            tuple(
                torch.linspace(*grid, dtype=x.dtype, device=x.device) if grid else x
                for x, grid in axes
            )
        )

    def values(self, dense: Tensor, frame: Frame) -> Float[Tensor, "batch channel *node"]:
        """Values at the nodes, from coefficients (batch, channel, *mode)."""
        transforms = [rule.synthesis for rule in self.space.rules(dense.device, 1.0)]
        for axis, x in self._unbounded(frame):
            y = frame.scale[:, axis, None] * (x - frame.shift[:, axis, None])
            transforms[axis] = self.space.bases[axis].evaluate(y)
        return along_axes(dense, transforms)

    def project(self, values: Tensor, frame: Frame) -> Float[Tensor, "batch channel *mode"]:
        """Coefficients from values at the nodes; on an even grid, by sinc interpolation."""
        transforms = [rule.analysis for rule in self.space.rules(values.device, 1.0)]
        for axis, x in self._unbounded(frame):
            rule = self.space.rules(values.device)[axis]
            places = frame.shift[:, axis, None] + rule.nodes / frame.scale[:, axis, None]
            transforms[axis] = rule.projection @ torch.sinc((places[..., None] - x) / (x[1] - x[0]))
        return along_axes(values, transforms)

    def _unbounded(self, frame: Frame) -> list[tuple[int, Tensor]]:
        like = frame.shift
        return [
            (axis, torch.linspace(*grid, dtype=like.dtype, device=like.device))
            for axis, grid in enumerate(self.grids)
            if grid
        ]
