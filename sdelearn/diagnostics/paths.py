"""Forecasts of whole trajectories, which serve the scores and the figures alike."""

from dataclasses import dataclass

from torch import Tensor

from sdelearn.dynamics.base import Dynamics
from sdelearn.encoding.series import StateSeries
from sdelearn.solvers.solve import Solver, solve_in_time
from sdelearn.spectral import State


@dataclass(frozen=True)
class Paths:
    """Forecasts of a batch of trajectories, with their cost.

    Attributes:
        states: by trajectory and time, as far as the deadline allowed.
        calls: the calls of the dynamics per time interval.
    """

    states: State
    calls: int

    @staticmethod
    def of(dynamics: Dynamics, series: StateSeries, solver: Solver) -> "Paths":
        calls: list[None] = []
        with dynamics.register_forward_hook(lambda *_: calls.append(None)):
            view = dynamics.along(series)
            states = solve_in_time(view, series.states[:, 0], series.times, solver)
        return Paths(states, 1 + len(calls) // max(states.batch_shape[1] - 1, 1))

    def covering(self, series: StateSeries) -> "Paths | None":
        """The first forecasts, cut to the shape of `series`; None if they do not cover it."""
        count, length = series.times.shape
        states = self.states[:count, :length]
        whole = states.batch_shape == series.times.shape
        return Paths(states.map(Tensor.cpu), self.calls) if whole else None
