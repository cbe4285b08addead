"""Interpolating sampled signals: inputs, the readings that drive an end, and starts."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, make_interp_spline

from sdelearn.discretisation.elements import NodalElements
from sdelearn.discretisation.grid import Grid

# midpoint rule on an element, for the projection on linear elements
_INSIDE = (np.arange(8) + 0.5) / 8
_FEW_KNOTS = 8  # up to this many, natural splines are used, as not-a-knot ends would overshoot


class Signal:
    """A cubic spline through samples (time, *knot), which holds its values beyond them.

    Args:
        times: the sample times; one will do if the signal is constant in time.
        knots: the positions along each axis; one will do where the signal is uniform.
        values: the samples; NaN is interpolated linearly.
    """

    def __init__(self, times: np.ndarray, knots: Sequence[np.ndarray], values: np.ndarray) -> None:
        kept = np.isfinite(values).reshape(len(times), -1).any(1)
        self.times, self.knots = times[kept], tuple(knots)
        self.values = bridged(values[kept], (self.times, *knots))

    @cached_property
    def in_time(self) -> Callable[[np.ndarray], np.ndarray]:
        """The values (time, *knot) at any times. Plateaus stay flat, so a switch does not ring."""
        times, values = self.times, self.values
        if len(times) == 1:
            return lambda _: values
        slopes, flat = CubicSpline(times, values)(times, 1), np.diff(values, axis=0) == 0
        slopes[1:][flat] = slopes[:-1][flat] = 0
        spline = CubicHermiteSpline(times, values, slopes)
        return lambda t: spline(t.clip(times[0], times[-1]))

    def disturbance(self, changes: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Small changes of the samples (member, time, *knot), interpolated linearly."""
        place = np.interp(t, self.times, np.arange(len(self.times)))
        before, share = place.astype(int), (place % 1).reshape(-1, *[1] * len(self.knots))
        after = np.minimum(before + 1, len(self.times) - 1)
        return np.asarray((1 - share) * changes[:, before] + share * changes[:, after])


def bridged(values: np.ndarray, coordinates: Sequence[np.ndarray]) -> np.ndarray:
    """The values with NaN interpolated linearly, along the first dimension that allows it."""

    def line(own: np.ndarray, x: np.ndarray) -> np.ndarray:
        known = np.isfinite(own)
        return np.interp(x, x[known], own[known]) if 0 < known.sum() < len(x) else own

    for dimension, x in enumerate(coordinates):
        if np.isnan(values).any():
            values = np.apply_along_axis(line, dimension, values, x)
    return values


def cardinal(knots: np.ndarray, x: np.ndarray, linear: bool = False) -> np.ndarray:
    """The matrix from values at knots to a spline's values at x. It is level beyond the knots."""
    if len(knots) == 1:
        return np.ones((len(x), 1))
    natural = "natural" if len(knots) <= _FEW_KNOTS and not linear else None
    spline = make_interp_spline(knots, np.eye(len(knots)), 1 if linear else 3, bc_type=natural)
    return np.asarray(spline(x.clip(knots[0], knots[-1])))


def to_nodes(knots: Sequence[np.ndarray], grid: Grid) -> dict[int, np.ndarray]:
    """By dimension, the `cardinal` matrix to broken nodes, where there is more than one knot."""
    matrices = {}
    for own, (name, elements) in zip(knots, grid.axes.items(), strict=True):
        if len(own) == 1:
            continue
        period, x, linear = np.ptp(elements.edges), elements.nodes, elements.degree == 1
        if linear:
            x = (elements.edges[:-1, None] + np.outer(elements.widths, _INSIDE)).ravel()
        if elements.periodic:
            count = int((own < own[0] + period * (1 - 1e-9)).sum())
            ring = np.r_[np.eye(count, len(own)), np.eye(1, len(own))]
            closed = np.r_[own[:count], own[0] + period]
            spline = make_interp_spline(closed, ring, 1 if linear else 3, bc_type="periodic")
            matrix = spline(own[0] + (x - own[0]) % period)
        else:
            matrix = cardinal(own, x, linear)
        if linear:  # a projection, which keeps the mass of a sharp edge
            hats = 2 * np.array([1 - _INSIDE, _INSIDE]) / len(_INSIDE)
            matrix = (hats @ matrix.reshape(-1, len(_INSIDE), len(own))).reshape(-1, len(own))
            if isinstance(elements, NodalElements):
                matrix = elements.broken.averaging @ matrix
        matrices[grid.dimensions[name]] = matrix
    return matrices
