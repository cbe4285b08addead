"""Diffusion with a sharp edge on a plane or in a volume, by super time stepping.

An edge crosses a node in every step or two, so an implicit method would factorise without end. The
Runge–Kutta–Legendre method of order 2 is explicit, and its s stages are stable for a step that is
s²/4 times Euler's (Meyer, Balsara and Aslam, 2014).
"""

import math
from collections.abc import Callable

import numpy as np

from sdelearn import deadline
from sdelearn.discretisation.jacobian import jacobian
from sdelearn.discretisation.system import Members, States, System
from sdelearn.discretisation.time_grid import TimeGrid
from sdelearn.errors import DivergenceError
from sdelearn.experiment.signs import dissipations

_TOLERANCE = 4e-3  # relative rms error of a step, before any halving of the time grid
_MOST_STAGES = 100  # per step
_MOST_EVALUATIONS = 80  # per node along the longest axis; more count as divergence

Rates = Callable[[float, States], States]


def solve_explicit(
    system: System, time_grid: TimeGrid, start: States, members: Members, halvings: int
) -> tuple[States, int]:
    """The states at the readings, and the count of evaluations. The first member sets the steps."""
    first = {name: values[:1] for name, values in members.items()}
    t, y, evaluations = float(time_grid.starts[0]), start, 0
    algebraic = np.flatnonzero(system.mass.diagonal() == 0)
    slopes = jacobian(system, t, y[0, 0], first).diagonal()[algebraic] if len(algebraic) else 1.0
    pull = 0.0

    def rates(time: float, state: States) -> States:
        """The rates, with algebraic conditions relaxed at the fastest stable rate."""
        own = system.rates(np.array([time]), state, members)
        own[..., algebraic] *= -pull / slopes
        return own

    y = y.copy()
    y[..., algebraic] -= system.rates(np.array([t]), y, members)[..., algebraic] / slopes
    states = np.repeat(start, len(time_grid.readings), 1)
    step, tolerance = float(time_grid.steps[0]), _TOLERANCE / 8**halvings
    for stop, longest in zip(time_grid.starts + time_grid.steps, time_grid.steps, strict=True):
        while stop - t > 1e-9 * longest:
            deadline.check()
            count = math.ceil((stop - t) / step - 1e-9)
            length = (stop - t) / count
            pull = max(_spectral_radius(system, t, y[:1], first), 4 / length)
            stages = min(math.ceil(math.sqrt(2 + 4 * length * pull)), _MOST_STAGES)
            before = rates(t, y)
            new = _legendre_step(rates, t, length, y, before, stages)
            after = rates(t + length * (1 - 1e-9), new)
            if (evaluations := evaluations + stages + 1) > _MOST_EVALUATIONS * max(
                system.shape
            ) * 2**halvings:
                raise DivergenceError(f"The solution cannot be followed beyond t = {t:.4g}.")
            before[..., algebraic] = after[..., algebraic] = (new - y)[..., algebraic] / length
            # An estimate of the local error from the states and rates at both ends of the step.
            miss = 0.8 * (y[0] - new[0]) + 0.4 * length * (before[0] + after[0])
            excess = _relative(miss, new[0], system) / tolerance
            step = (
                length * min(max(0.8 / (excess + 1e-9) ** (1 / 3), 0.2), 3)
                if excess < np.inf
                else length / 5
            )
            if excess <= 1:
                inside = (t < time_grid.readings) & (time_grid.readings <= t + length * (1 + 1e-6))
                s = ((time_grid.readings[inside] - t) / length)[:, None]
                bend = (1 - s) * (length * before - new + y) - s * (length * after - new + y)
                states[:, inside] = y + s * (new - y) + s * (1 - s) * bend
                t, y = t + length, new
    return states, evaluations


def _legendre_step(
    rates: Rates, t: float, length: float, y: States, slope: States, stages: int
) -> States:
    j = np.arange(stages + 1).clip(2)
    b, w = (j * j + j - 2) / (2 * j * (j + 1)), 4 / (stages**2 + stages - 2)
    older, old, passed = y, y + b[1] * w * length * slope, b[1] * w
    for k in range(2, stages + 1):
        mu, nu = (2 * k - 1) / k * b[k] / b[k - 1], -(k - 1) / k * b[k] / b[k - 2]
        change = rates(t + passed * length, old) - (1 - b[k - 1]) * slope
        older, old = old, y + mu * (old - y + w * length * change) + nu * (older - y)
        passed = (k * k + k - 2) * w / 4
    return old


def _spectral_radius(system: System, t: float, y: States, member: Members) -> float:
    """A bound on the diffusion's spectral radius; other stiffness is left to error control."""
    scope, radii = system.law_scope(np.array([t]), y, member), dict[str, float]()
    for field, axis, coefficient in dissipations(system.experiment):
        width = system.grid.axes[axis].widths.min()
        radii[field] = radii.get(field, 0.0) + 5 * float(abs(scope(coefficient)).max()) / width**2
    return max(radii.values())


def _relative(error: np.ndarray, state: np.ndarray, system: System) -> float:
    errors, sizes = (np.square(own).reshape(system.shape[0], -1).sum(1) for own in (error, state))
    return math.sqrt(np.nan_to_num(errors / (sizes + np.finfo(float).tiny), nan=np.inf).max())
