"""Samples of u, in the user's units and names."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Input:
    """A quantity of one run that is given, and never forecast. NaN is a gap to bridge.

    It is a number, a series (with `times`), a profile (with `grid`) or a field (with both).

    Attributes:
        values: ([time], [*grid]), float64.
        times: the input's own sample times, strictly increasing.
        grid: the input's own coordinates along each axis, strictly increasing.
    """

    values: np.ndarray
    times: np.ndarray | None = None
    grid: tuple[np.ndarray, ...] | None = None


@dataclass(frozen=True)
class Trajectory:
    """Snapshots of one run, on a grid or at scattered points. NaN marks a missing value.

    Exactly one of `grid` and `points` is set. A series with no position has the grid `()`.

    Attributes:
        times: (time,), float64, strictly increasing.
        values: by field name; (time, *grid) or (time, point). Real or complex floats.
        grid: the coordinates along each axis, float64, strictly increasing.
        points: (time, point, axis), float64 and finite. A snapshot with fewer sensors is padded
            with NaN values.
        spreads: the standard deviation of each value, where the user states it.
        inputs: by name. They stay whole when snapshots are selected.
    """

    times: np.ndarray
    values: dict[str, np.ndarray]
    grid: tuple[np.ndarray, ...] | None = None
    points: np.ndarray | None = None
    spreads: dict[str, np.ndarray] | None = None
    inputs: dict[str, Input] = field(default_factory=dict)

    @property
    def is_series(self) -> bool:
        """Whether the run is sampled at one fixed position, or has no position."""
        return self.grid is not None and all(len(axis) == 1 for axis in self.grid)

    def select(self, snapshots: slice | np.ndarray) -> "Trajectory":
        """The same run at some of its times."""
        return replace(
            self.mapped(lambda array: array[snapshots]),
            times=self.times[snapshots],
            points=None if self.points is None else self.points[snapshots],
        )

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Trajectory":
        """A copy with `change` applied to each array of values and of spreads."""
        return replace(
            self,
            values={name: change(values) for name, values in self.values.items()},
            spreads=self.spreads and {name: change(each) for name, each in self.spreads.items()},
        )

    def shares_grid(self, other: "Trajectory") -> bool:
        """Whether both runs lie on one and the same grid."""
        if self.grid is None or other.grid is None:
            return False
        return all(map(np.array_equal, self.grid, other.grid))

    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """The time (sample,) and the point (sample, axis) of each value, in `ravel` order."""
        if self.points is not None:
            points = self.points.reshape(-1, self.points.shape[-1])
        elif not self.grid:
            points = np.empty((len(self.times), 0))
        else:
            mesh = np.stack(np.meshgrid(*self.grid, indexing="ij"), axis=-1)
            points = np.tile(mesh.reshape(-1, mesh.shape[-1]), (len(self.times), 1))
        return np.repeat(self.times, len(points) // len(self.times)), points


@dataclass(frozen=True)
class Labels:
    """The user's names and units. Plain values only, since a checkpoint stores them.

    Attributes:
        axes: none for a series with no position.
        units: by field, input, axis or time name, where the source gives them.
        epoch: when times were dates, the ISO date of t = 0; `units[time]` is then the step's unit.
    """

    fields: tuple[str, ...] = ("u",)
    axes: tuple[str, ...] = ("x",)
    time: str = "t"
    units: dict[str, str] = field(default_factory=dict)
    epoch: str | None = None
    inputs: tuple[str, ...] = ()


@dataclass(frozen=True)
class TrajectorySet:
    """Trajectories of the same fields over the same axes.

    Attributes:
        notes: what the reader understood or assumed, a sentence each.
        periods: by axis name, where the source shows one (a repeated endpoint, a declared
            boundary). A repeated endpoint stays in the data.
    """

    trajectories: tuple[Trajectory, ...]
    labels: Labels = field(default_factory=Labels)
    source: str = "the data"
    notes: tuple[str, ...] = ()
    periods: dict[str, float] = field(default_factory=dict)
