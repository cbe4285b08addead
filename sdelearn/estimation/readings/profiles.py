"""A start that the first readings show, as a spline with as many knots as they support."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import griddata

from sdelearn.discretisation.elements import along
from sdelearn.discretisation.signals import bridged, cardinal
from sdelearn.estimation.encoded_data import FEW_PROBES

_SHARES = np.geomspace(0.6, 0.02, 20)  # numbers of knots tried, as shares of the probes on an axis
_OVERFIT = 1.4  # Kim and Gu's (2004) factor on the degrees of freedom in cross-validation


@dataclass(frozen=True, eq=False)
class InitialProfile:
    """An initial state as a spline.

    Attributes:
        values: the spline's values at the knots, (*knot).
        smoothers: along each axis, the matrix from readings on a grid to values at the knots.
    """

    knots: tuple[np.ndarray, ...]
    values: np.ndarray
    smoothers: tuple[np.ndarray, ...]

    @staticmethod
    def through(points: np.ndarray, readings: np.ndarray, linear: bool) -> "InitialProfile":
        """The spline through some readings, with knots chosen by generalised cross-validation.

        It interpolates, if even many knots leave structure.
        """
        grid, values = on_grid(points, readings)
        best, least = InitialProfile(grid, values, tuple(np.eye(len(x)) for x in grid)), math.inf
        if values.size <= FEW_PROBES:
            return best
        counts = dict.fromkeys(
            tuple(min(max(round(s * len(x)), 3), len(x)) for x in grid) for s in _SHARES
        )
        for rank, count in enumerate(counts):
            pairs = zip(grid, count, strict=True)
            knots = tuple(
                np.interp(np.linspace(0, len(x) - 1, n), np.arange(len(x)), x) for x, n in pairs
            )
            bases = [cardinal(own, x, linear) for own, x in zip(knots, grid, strict=True)]
            smoothers = tuple(np.linalg.solve(basis.T @ basis, basis.T) for basis in bases)
            profile = InitialProfile(knots, _applied(smoothers, values), smoothers)
            misfit = np.square(_applied(bases, profile.values) - values).sum()
            score = misfit / (1 - _OVERFIT * profile.values.size / values.size) ** 2
            if score < least:
                best, least = profile if rank else best, score
        return best

    def noise(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """`count` draws of the change in `values` under unit white noise in the readings."""
        shape = [smoother.shape[1] for smoother in self.smoothers]
        return _applied(self.smoothers, rng.standard_normal((count, *shape)))


def on_grid(points: np.ndarray, readings: np.ndarray) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """A grid, and the readings on it, with gaps and scattered points interpolated linearly."""
    grid = tuple(np.unique(x) for x in points.T)
    if math.prod(map(len, grid)) <= 2 * len(points):
        values = np.full([len(x) for x in grid], np.nan)
        values[tuple(map(np.searchsorted, grid, points.T))] = readings if grid else readings[0]
        return grid, bridged(values, grid)
    count = math.ceil(len(points) ** (1 / len(grid)))
    grid = tuple(np.linspace(x[0], x[-1], count) for x in grid)
    mesh = tuple(np.meshgrid(*grid, indexing="ij"))
    values = griddata(points, readings, mesh, "nearest", rescale=True)
    if np.linalg.matrix_rank(points - points[0]) == len(grid):
        inside = griddata(points, readings, mesh, rescale=True)
        values = np.where(np.isfinite(inside), inside, values)
    return grid, values


def _applied(
    matrices: "list[np.ndarray] | tuple[np.ndarray, ...]", values: np.ndarray
) -> np.ndarray:
    for dimension, matrix in enumerate(matrices, -len(matrices)):
        values = along(matrix, values, dimension)
    return values
