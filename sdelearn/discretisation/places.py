"""The times and positions at which a solution is read."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sdelearn.discretisation.grid import Grid
from sdelearn.errors import DivergenceError
from sdelearn.observations.limits import check_forecast

_ROUNDING = 2e-5  # relative distance by which a position may lie beyond an end


class OutsideError(DivergenceError):
    """A position lies outside the domain."""


@dataclass(frozen=True, eq=False)
class Places:
    """The times and positions of readings, each of which is one probe's in one snapshot.

    Attributes:
        times: the times of the snapshots, in order.
        positions: each probe's coordinates along the experiment's axes; NaN if it has none.
    """

    times: Float[np.ndarray, " time"]
    positions: Float[np.ndarray, "probe axis"]
    snapshots: Int[np.ndarray, " reading"]
    probes: Int[np.ndarray, " reading"]
    _matrices: dict[Grid, sparse.csr_array] = field(default_factory=dict, init=False)

    @staticmethod
    def everywhere(times: np.ndarray, positions: np.ndarray) -> "Places":
        """The places at which each probe is read at each time."""
        check_forecast(len(times), len(positions))
        return Places(
            times, positions, *np.divmod(np.arange(len(times) * len(positions)), len(positions))
        )

    def sampled(self, grid: Grid, values: np.ndarray) -> Float[np.ndarray, "member reading"]:
        """The readings of broken values (member, time, *node); any dimension may have length 1."""
        members, count = len(values), len(self.times)
        if math.prod(values.shape[2:]) == 1:
            return np.broadcast_to(values.reshape(members, -1), (members, count))[:, self.snapshots]
        values = np.broadcast_to(values, (members, count, *grid.broken_shape))
        matrix = self._matrix(grid)
        if self._moving:
            return np.asarray((matrix @ values.reshape(members, -1)[:, : matrix.shape[1]].T).T)
        table = (matrix @ values.reshape(members * count, -1).T).reshape(-1, members, count)
        return np.asarray(table[self.probes, :, self.snapshots].T)

    @cached_property
    def _moving(self) -> bool:
        """Whether a table of all probes at all times would be mostly empty."""
        return len(self.times) * len(self.positions) > 8 * len(self.probes)

    def _matrix(self, grid: Grid) -> sparse.csr_array:
        if grid not in self._matrices:
            for x, (name, own) in zip(self.positions.T, grid.axes.items(), strict=True):
                beyond = np.maximum(own.edges[0] - x, x - own.edges[-1])
                if not own.periodic and beyond.max() > _ROUNDING * abs(x).max():
                    raise OutsideError(f"{name} = {x[beyond.argmax()]:.6g} is beyond an end.")
            self._matrices.clear()
            self._matrices[grid] = (
                grid.interpolation(self.positions[self.probes], self.snapshots)
                if self._moving
                else grid.interpolation(self.positions)
            )
        return self._matrices[grid]
