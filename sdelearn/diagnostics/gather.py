"""All that the figures and the report show, at a small and bounded cost."""

import math

import numpy as np
import torch

from sdelearn.datamodules import FieldData, FileData
from sdelearn.datamodules.problem import ProblemData
from sdelearn.diagnostics import history, pictures
from sdelearn.diagnostics.sensitivity import forecasts_at_once, saliency, saliency_map
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.estimation.losses import Loss
from sdelearn.learned import LearnedModel
from sdelearn.plots.records import Diagnostics, Findings, Saliency
from sdelearn.plots.views import evenly, overview
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import State
from sdelearn.symbolic.terms import Names

_MOST_TRAJECTORIES = 16
_MOST_SAMPLES = 1_000_000
# Backpropagation keeps every call of the dynamics, so saliency is held to short forecasts.
_SALIENT_INTERVALS = 10
_SALIENT_FORECASTS = 40
_SALIENT_CALLS = 300
_SALIENT_NUMBERS = 60_000_000


@torch.no_grad()
def diagnose(
    model: LearnedModel, data: FieldData, split: str, horizon: float, loss: Loss, solver: Solver
) -> Diagnostics:
    """Forecast the first few trajectories of a split. `horizon` is an inner time."""
    run = pictures.first_trajectory(data, split)
    room = _MOST_SAMPLES // sum(values.size for values in run.values.values())
    series = data.splits[split].series[: min(max(room, 1), _MOST_TRAJECTORIES)]
    try:
        paths, calls = _forecast(model, series, solver)
    except DivergenceError:
        paths, salient = series.states.map(lambda part: torch.full_like(part, math.nan)), None
    else:
        salient = _saliency(model, series, loss, solver, calls)

    observed, path = series[0, : len(run.times)], paths[0, : len(run.times)]
    scales, shifts = history.frame_tracks(model, observed, path)
    return Diagnostics(
        exact=isinstance(data, ProblemData),
        errors=history.error_history(data, split, paths, horizon),
        forecasts=pictures.compare_forecast(model, pictures.zoomed(data, run), path),
        rates=pictures.compare_rate(model, data, split, run)
        if isinstance(data, ProblemData)
        else (),
        scales=scales,
        shifts=shifts,
        spectra=history.spectra(model, observed.states[1:], path[1:]),
        saliency=salient,
        kernels=pictures.learned_profiles(model, "kernel"),
        sources=pictures.learned_profiles(model, "source"),
        equation=str(model.equation()) if isinstance(model.dynamics, EquationDynamics) else "",
    )


def summarise(data: FieldData, metrics: dict[str, float], diagnostics: Diagnostics) -> Findings:
    """Add what a report says of the data and of the whole test."""
    labels, names = data.labels, Names.choose(data.labels.fields, data.labels.axes)
    symbols = zip(
        (*names.fields, *names.axes, "t"), (*labels.fields, *labels.axes, labels.time), strict=True
    )
    return Findings(
        fields=labels.fields,
        notes=tuple(note.strip() for note in data.notes),
        space=data.encoder.space.describe(),
        trajectories={name: len(split.series) for name, split in data.splits.items()},
        new_starts=not (isinstance(data, FileData) and _test_continues_training(data)),
        metrics={name: float(value) for name, value in metrics.items()},
        symbols={symbol: name for symbol, name in symbols if symbol != name},
        data=overview(pictures.zoomed(data, pictures.first_trajectory(data, "train")), labels),
        diagnostics=diagnostics,
    )


def _forecast(model: LearnedModel, series: StateSeries, solver: Solver) -> tuple[State, int]:
    """The paths, and how many calls of the dynamics an interval took."""
    calls: list[None] = []
    with model.dynamics.register_forward_hook(lambda *_: calls.append(None)):
        paths = solve(model.dynamics, series.states[:, 0], series.times, solver)
    return paths, 1 + len(calls) // (series.times.shape[1] - 1)


def _saliency(
    model: LearnedModel, series: StateSeries, loss: Loss, solver: Solver, calls: int
) -> Saliency | None:
    """Of as many early snapshots as one quick backward pass takes, which may be none."""
    affordable = _SALIENT_NUMBERS // (calls * model.dynamics.footprint)
    quick = max(1, _SALIENT_CALLS // calls)
    intervals = min(series.times.shape[1] - 1, _SALIENT_INTERVALS, quick, affordable)
    if not intervals:
        return None
    room = min(affordable // intervals, forecasts_at_once(model.dynamics), _SALIENT_FORECASTS)
    few = series[: max(1, room // intervals), evenly(intervals + 1, room + 1).tolist()]
    try:
        values = saliency(model.dynamics, few, loss, solver)
    except DivergenceError:
        return None
    return saliency_map(values, model.encoder.space, model.labels.axes)


def _test_continues_training(data: FileData) -> bool:
    """Whether the test starts from the very snapshot on which a trajectory's other parts end."""
    start = data.parts["test"][0]
    return any(
        run.times[-1] == start.times[0]
        and all(
            np.array_equal(values[-1], start.values[name][0], equal_nan=True)
            for name, values in run.values.items()
        )
        for run in data.parts["train"] + data.parts["val"]
    )
