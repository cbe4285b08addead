"""Scoring a dynamics on whole trajectories, with an accurate solver."""

import math
from dataclasses import replace

import numpy as np
from torch import nn

from sdelearn.datamodules import FieldData
from sdelearn.datamodules.batches import Batch
from sdelearn.diagnostics.paths import Paths
from sdelearn.dynamics.base import Dynamics
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.solvers.solve import Solver, solve
from sdelearn.training.metrics import ForecastMetrics, MeanRelativeL2, collect

_RUNAWAY = 1e3  # a relative error that is divergence, though the numbers are still finite


class Evaluation(nn.Module):
    """Gathers errors over the batches of one split. A diverging forecast has an infinite error.

    Attributes:
        state_error: the error against the observed states, so that neither the floor nor most of
            the noise hides progress. It selects models.
        rhs_error: of the learned F against the true one, where that is known.
        whole: False if a deadline has cut a forecast short, so that only its start is scored.
        paths: the first batch's forecasts behind the errors last collected, if this rank made them.
    """

    def __init__(self) -> None:
        super().__init__()
        self.forecast = ForecastMetrics()
        self.state_error = MeanRelativeL2()
        self.rhs_error = MeanRelativeL2()
        self.whole = True
        self.paths: Paths | None = None
        self._first: Paths | None = None

    def update(
        self,
        dynamics: Dynamics,
        batch: Batch,
        data: FieldData,
        expected: float,
        final: bool = False,
    ) -> None:
        """Score the forecasts of a batch, with a solver as fine as the `expected` error needs.

        A `final` score is solved for again if the error turns out to be far smaller.
        """
        series, space, split = batch.series, dynamics.space, data.splits[batch.split]
        try:
            if dynamics.has_memory and (history := data.history(batch)) is not None:
                dynamics = dynamics.after(history.to(series.times.device))
            paths = _forecast(dynamics, series, expected, final)
            path, diverged = paths.states, 0.0
            if batch.first == 0:
                self._first = paths
        except DivergenceError:
            path, diverged = series.states, math.inf
        if path.batch_shape[1] < series.times.shape[1]:
            self.whole, series = False, series[:, : path.batch_shape[1]]
        if series.times.shape[1] < 2:
            return
        scored = series.valid & (series.times > series.times[:, :1])
        distance = space.squared_distance(path[scored], series.states[scored])
        norm = space.squared_norm(series.states[scored]).clamp(min=series.least_norm(space))
        if distance.sum() > _RUNAWAY**2 * norm.sum() > 0:
            diverged = math.inf
        self.state_error.update(distance + diverged, norm)
        for row in range(len(series)):
            scores = split.score(batch.first + row, path[row], space, data.units)
            self.forecast.update(
                replace(
                    scores, error=scores.error + diverged, user_error=scores.user_error + diverged
                )
            )
            if batch.split == "test" and split.true_rate is not None and self.whole:
                points = space.quadrature(series.states[row].frame)
                true = split.true_rate(batch.first + row, points)
                learned = dynamics.rate_at(series.times[row], series.states[row], points)
                self.rhs_error.update(
                    points.integrate((learned - true).square()), points.integrate(true.square())
                )

    def collect(self) -> dict[str, float]:
        """The errors by name, without those that had nothing to measure. Resets the metrics."""
        errors = {
            **self.forecast.collect(),
            "state_error": collect(self.state_error),
            "rhs_error": collect(self.rhs_error),
        }
        self.whole, self.paths, self._first = True, self._first, None
        return {name: value for name, value in errors.items() if not math.isnan(value)}


def forecast_error_share(errors: dict[str, float]) -> float:
    """The share of the change that forecasts with these errors miss, beyond the floor."""
    error, floor, still = (
        errors.get(name, math.inf) for name in ("relative_l2", "floor", "persistence")
    )
    if not error < math.inf or not still > floor:
        return 1.0
    return math.sqrt(max(error**2 - floor**2, 0) / (still**2 - floor**2))


def _forecast(dynamics: Dynamics, series: StateSeries, expected: float, final: bool) -> Paths:
    space, solver = dynamics.space, Solver.finer_than(expected)
    paths = Paths.of(dynamics, series, solver)
    if not final or paths.states.batch_shape != series.times.shape:
        return paths
    distance = space.squared_distance(paths.states[:, 1:], series.states[:, 1:]).sum()
    error = float((distance / space.squared_norm(series.states[:, 1:]).sum()).sqrt())
    if Solver.finer_than(error).tolerance < solver.tolerance / 3:
        finer = _forecast(dynamics, series, error, final)
        return finer if finer.states.batch_shape == series.times.shape else paths
    return paths


def predict(dynamics: Dynamics, batch: Batch, data: FieldData) -> dict[str, np.ndarray]:
    """The forecast of a batch's one trajectory from its first snapshot, where it was sampled."""
    run = data.trajectory(batch.split, batch.first)
    series = batch.series[:, : len(run.times)]
    path = solve(dynamics.along(series), series.states[:, 0], series.times, Solver())[0]
    points = data.units.inner_points(run).to(series.times.device)
    positions = run.grid or np.moveaxis(np.asarray(run.points), -1, 0)
    return {
        data.labels.time: run.times,
        **dict(zip(data.labels.axes, positions, strict=True)),
        **data.units.user_values(dynamics.space.decode(path, points)),
    }


def visible_margin(data: FieldData) -> float:
    """The least ratio of two validation errors that shows which model is better.

    An error that is measured on n independent states is uncertain by 1/√(2n), and a ratio by twice
    that must count. The states of one forecast are worth only a few.
    """
    states = data.splits["val"].series.valid[:, 1:].sum(1).clamp(max=4).sum()
    return 1 + max(0.1, 2 / math.sqrt(states))
