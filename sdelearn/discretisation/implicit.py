"""Any system, by Radau steps with a simplified Newton iteration."""

import numpy as np

from sdelearn import deadline
from sdelearn.discretisation.elements import Matrix, along
from sdelearn.discretisation.jacobian import jacobian
from sdelearn.discretisation.radau import (
    A_INVERSE,
    NODES,
    StageSolver,
    dense_output,
    stage_times,
)
from sdelearn.discretisation.system import Members, States, System
from sdelearn.discretisation.time_grid import TimeGrid
from sdelearn.errors import DivergenceError

_TOLERANCE = 1e-6  # Newton's relative tolerance, before any halving of the time grid
_MOST_ITERATIONS = 16  # Newton iterations before a step is halved
_MOST_HALVINGS = 24  # of one step, before the solve counts as diverged
_MOST_EXTRA_STEPS = 600  # halved steps allowed beyond the number in the time grid


def solve_implicit(
    system: System,
    time_grid: TimeGrid,
    start: States,
    members: Members,
    halvings: int,
    tolerance: float = 0.0,
) -> tuple[States, int]:
    """The states at the time grid's readings, and the number of evaluations.

    All members take the same steps and iterations, with the first one's Jacobian. Their differences
    are therefore smooth, and give its sensitivities (Bock's internal differentiation).
    """
    tolerance = tolerance or _TOLERANCE / 10 ** min(halvings, 4)
    newton, y, extra = _Newton(system, members, tolerance), start, 0
    located, fractions = time_grid.located
    bounds = np.searchsorted(located, np.arange(len(time_grid.steps) + 1))
    states, depth = np.empty((len(y), len(located), system.size)), 0
    for number, (begin, length) in enumerate(zip(time_grid.starts, time_grid.steps, strict=True)):
        done, own = 0.0, np.arange(bounds[number], bounds[number + 1])
        while done < 1:
            deadline.check()
            share = 0.5**depth
            change = newton.step(begin + done * length, share * length, y)
            extra += bool(depth)
            if change is None:
                depth += 1
                if depth > _MOST_HALVINGS or extra > _MOST_EXTRA_STEPS + len(time_grid.steps):
                    time = begin + done * length
                    raise DivergenceError(f"The solution cannot be followed beyond t = {time:.4g}.")
                continue
            inside = own[(fractions[own] >= done) & (fractions[own] <= done + share)]
            states[:, inside] = y + dense_output((fractions[inside] - done) / share) @ change
            y, done = y + change[:, -1:], done + share
            if depth and done % (2 * share) == 0 and 2 * newton.iterations <= _MOST_ITERATIONS:
                depth -= 1
    return states, newton.evaluations


class _Newton:
    """Simplified Newton iteration that reuses its Jacobian and factors while it converges."""

    def __init__(self, system: System, members: Members, tolerance: float) -> None:
        self.tolerance, self.evaluations = tolerance, 0
        self.system, self.members, self.iterations = system, members, 0
        self._first = {name: values[:1] for name, values in members.items()}
        self._solver: tuple[float, StageSolver] | None = None
        self._last: tuple[float, np.ndarray] | None = None
        self._jacobian: Matrix | None = None

    def step(self, t: float, length: float, y: States) -> np.ndarray | None:
        """Y − y (member, stage, unknown), or None if the iteration fails."""
        guess = np.zeros((len(y), len(NODES), self.system.size))
        if self._last and length <= self._last[0]:
            weights = dense_output(1 + NODES * length / self._last[0])
            guess = weights @ self._last[1] - self._last[1][:, -1:]
        stale = self._jacobian is not None
        if stale and (self.system.is_constant or 3 * self.iterations <= _MOST_ITERATIONS):
            change = self._iterated(t, length, y, guess)
            if change is not None or self.system.is_constant:
                return change
        # The middle of the step is the best place for one Jacobian that serves all stages.
        middle = y[0, 0] + guess[0, 1:3].mean(0)
        self._jacobian, self._solver = (
            jacobian(self.system, t + length / 2, middle, self._first),
            None,
        )
        return self._iterated(t, length, y, guess)

    def _iterated(
        self, t: float, length: float, y: States, change: np.ndarray
    ) -> np.ndarray | None:
        system = self.system
        if self._solver is None or self._solver[0] != length:
            self._solver = (length, StageSolver(self._jacobian, system.mass, length))
        times, before = stage_times(np.array(t), np.array(length)), np.inf
        for self.iterations in range(1, _MOST_ITERATIONS + 1):
            rates = system.rates(times, y + change, self.members)
            inertia = along(system.mass, A_INVERSE @ change / length, -1)
            correction = self._solver[1](rates - inertia)
            change = change + correction
            self.evaluations += len(NODES) if len(system.grid.axes) > 1 else 1
            error = _relative(correction, y + change, system)
            if (error < self.tolerance and self.iterations >= min(len(y), 2)) or (
                system.is_constant and self.iterations == min(len(y), 2)
            ):
                self._last = (length, change)
                return change if np.isfinite(error) else None
            if not error < before and self.iterations > 2:
                break
            before = error
        self._last = None
        return None


def _relative(correction: np.ndarray, states: np.ndarray, system: System) -> float:
    """The largest correction of a field, over that field's size. Rates follow from the fields."""
    count = len(system.experiment.equations)
    errors, sizes = (
        abs(values).reshape(-1, system.shape[0], system.size // system.shape[0]).max((0, 2))[:count]
        for values in (correction, states[0])
    )
    return float((errors / (sizes + np.finfo(float).tiny)).max())
