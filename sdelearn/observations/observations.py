"""The type in which users hold their samples."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from sdelearn.observations.export import to_xarray
from sdelearn.observations.summary import describe
from sdelearn.observations.types import TrajectorySet

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Observations(TrajectorySet):
    """Samples of fields, as `read` returns them."""

    def describe(self) -> str:
        """A summary of the sizes and ranges of the data, with the reader's notes."""
        return describe(self)

    def to_xarray(self) -> "xarray.Dataset":
        """A variable per field, over (trajectory, t, x[, y, z]), NaN where trajectories differ.

        An input is a variable too; with a clock or a grid of its own, it has dimensions such as
        `t_power`. Scattered samples, and grids that would need too much padding, come as a
        list along the dimension `sample`, with the trajectory, time and position as coordinates.
        """
        return to_xarray(self)
