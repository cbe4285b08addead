"""What a study measures on each trained model, beyond its errors, and how it draws that."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from sdelearn.datamodules.problem import ProblemData
from sdelearn.diagnostics import saliency, saliency_map
from sdelearn.errors import InputError
from sdelearn.plots.curves import draw_saliency
from sdelearn.plots.panel import COLOURS, INK, Panel
from sdelearn.plots.records import Saliency
from sdelearn.problems import HeatSource
from sdelearn.run.run import Run
from sdelearn.solvers.solve import Solver
from sdelearn.spectral import Points


@dataclass(frozen=True)
class Probe:
    """A measurement of a run, and how to draw it from the values (seed, …) of each cell."""

    measure: Callable[[Run], np.ndarray]
    draw: Callable[[dict[str, np.ndarray]], list[Panel]]


def _measure_rhs(run: Run) -> np.ndarray:
    """x, the true F and the learned F, at the start of the first test trajectory."""
    data, split = run.data, run.data.splits["test"]
    if not isinstance(data, ProblemData) or len(data.labels.axes) > 1 or split.true_rate is None:
        raise InputError("The rhs figure needs a built-in problem in one dimension. Leave it out.")
    first = split.series[0, :1]
    x = torch.linspace(*data.problem.extent, 241, dtype=torch.float64)
    learned = run.module.spectral().dynamics.rate_at(first.times, first.states, Points((x,)))
    return torch.stack([x, split.true_rate(0, Points((x,)))[0, 0], learned[0, 0]]).detach().numpy()


def _draw_rhs(cells: dict[str, np.ndarray]) -> list[Panel]:
    rates, errors = (
        Panel("F at t = 0, first seed", "x", "F"),
        Panel("Its error", "x", "learned − true"),
    )
    x, true, _ = next(iter(cells.values()))[0]
    rates.line(x, true, "true", color=INK, lw=5, alpha=0.2)
    for number, (label, seeds) in enumerate(cells.items()):
        x, true, learned = seeds[0]
        style = {"color": COLOURS[number % len(COLOURS)], "ls": ("-", "--")[number % 2]}
        rates.line(x, learned, label, **style)
        errors.line(x, learned - true, label, **style)
    return [rates, errors]


def _measure_source(run: Run) -> np.ndarray:
    """t, and the mean relative error of F − u_xx against the true source."""
    if not isinstance(getattr(run.data, "problem", None), HeatSource):
        raise InputError("The source figure needs --data HeatSource. Leave it out.")
    series, dynamics = run.data.splits["test"].series, run.module.spectral().dynamics
    times, states = series.times.flatten(), series.states.map(lambda part: part.flatten(0, 1))
    points = dynamics.space.quadrature(states.frame, 4.0)
    found = dynamics.rate_at(times, states, points) - dynamics.space.decode(states, points, [2])
    true = HeatSource.source(times[:, None, None], points.mesh()[0])
    errors = (points.integrate((found - true).square()) / points.integrate(true.square())).sqrt()
    return torch.stack([series.times[0], errors.view_as(series.times).mean(0)]).detach().numpy()


def _draw_source(cells: dict[str, np.ndarray]) -> list[Panel]:
    panel = Panel("Error of the source", "t", "relative L² error")
    panel.logarithmic(np.concatenate([seeds[:, 1].ravel() for seeds in cells.values()]))
    for number, (label, seeds) in enumerate(cells.items()):
        times, errors = seeds.mean(0)
        panel.line(times, errors, label, color=COLOURS[number % len(COLOURS)], marker=".")
    return [panel]


def _measure_saliency(run: Run) -> np.ndarray:
    dynamics, series = run.module.spectral().dynamics, run.data.splits["test"].series[:10]
    values = saliency(dynamics, series, run.module.expanded.loss, Solver(tolerance=1e-5))
    return saliency_map(values, dynamics.space, run.data.labels.axes).values


def _draw_saliency(cells: dict[str, np.ndarray]) -> list[Panel]:
    panels = []
    for label, seeds in cells.items():
        axes = tuple(f"axis {number}" for number in range(1, seeds.ndim))
        panels += draw_saliency(Saliency(axes, seeds.mean(0)), f"Saliency at {label}")
    return panels


PROBES = {
    "rhs": Probe(_measure_rhs, _draw_rhs),
    "source": Probe(_measure_source, _draw_source),
    "saliency": Probe(_measure_saliency, _draw_saliency),
}
