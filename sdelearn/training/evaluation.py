"""Scoring a dynamics on whole trajectories, with an accurate solver."""

import math
from dataclasses import replace

from torch import nn

from sdelearn.datamodules import FieldData
from sdelearn.datamodules.batches import Batch
from sdelearn.dynamics.base import Dynamics
from sdelearn.errors import DivergenceError
from sdelearn.solvers.solve import Solver, solve
from sdelearn.training.metrics import ForecastMetrics, MeanRelativeL2, collect

_RUNAWAY = 1e3  # a relative error that is divergence, though the numbers are still finite


class Evaluation(nn.Module):
    """Gathers errors over the batches of one split. A diverging forecast has an infinite error.

    Attributes:
        state_error: against the observed states, so that neither the floor nor most of the noise
            hides progress. It selects models.
        rhs_error: of the learned F against the true one, where that is known.
    """

    def __init__(self) -> None:
        super().__init__()
        self.forecast = ForecastMetrics()
        self.state_error = MeanRelativeL2()
        self.rhs_error = MeanRelativeL2()

    def update(
        self,
        dynamics: Dynamics,
        batch: Batch,
        data: FieldData,
        solver: Solver,
        samples: bool = True,
    ) -> None:
        """Without `samples`, only the cheap `state_error` is measured."""
        series, space, split = batch.series, dynamics.space, data.splits[batch.split]
        try:
            path, diverged = solve(dynamics, series.states[:, 0], series.times, solver), 0.0
        except DivergenceError:
            path, diverged = series.states, math.inf
        scored = series.valid & (series.times > series.times[:, :1])
        distance = space.squared_distance(path[scored], series.states[scored])
        norm = space.squared_norm(series.states[scored])
        if distance.sum() > _RUNAWAY**2 * norm.sum() > 0:
            diverged = math.inf
        self.state_error.update(distance + diverged, norm)
        for row in range(len(series) if samples else 0):
            scores = split.score(batch.first + row, path[row], space, data.units)
            self.forecast.update(
                replace(
                    scores, error=scores.error + diverged, user_error=scores.user_error + diverged
                )
            )
            if batch.split == "test" and split.true_rate is not None:
                points = space.quadrature(series.states[row].frame)
                true = split.true_rate(batch.first + row, points)
                learned = dynamics.rate_at(series.times[row], series.states[row], points)
                self.rhs_error.update(
                    points.integrate((learned - true).square()), points.integrate(true.square())
                )

    def collect(self) -> dict[str, float]:
        """Figures by name, less those of which there was nothing to measure."""
        figures = {
            **self.forecast.collect(),
            "state_error": collect(self.state_error),
            "rhs_error": collect(self.rhs_error),
        }
        return {name: value for name, value in figures.items() if not math.isnan(value)}
