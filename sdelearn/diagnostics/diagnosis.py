"""Computing what the figures and the report show, at a small and bounded cost."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from sdelearn import deadline
from sdelearn.datamodules import FieldData, FileData
from sdelearn.datamodules.batches import Batch
from sdelearn.datamodules.problem import ProblemData
from sdelearn.diagnostics import history, pictures
from sdelearn.diagnostics.closure import ClosureDiagnosis
from sdelearn.diagnostics.law import law_of
from sdelearn.diagnostics.paths import Paths
from sdelearn.diagnostics.record import RunPart, record_of
from sdelearn.diagnostics.sensitivity import forecasts_at_once, saliency, saliency_map
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.estimation.losses import Loss
from sdelearn.models.spectral import SpectralModel
from sdelearn.plots.records import (
    FITTED,
    TEST,
    Diagnostics,
    ErrorHistory,
    Findings,
    LawRecord,
    Readings,
    Saliency,
)
from sdelearn.plots.views import evenly, overview
from sdelearn.solvers.solve import Solver
from sdelearn.symbolic.names import Names

# Limits on the trajectories that the figures use, and on their samples in total.
_MOST_TRAJECTORIES = 16
_MOST_SAMPLES = 1_000_000
# Backpropagation keeps every call of the dynamics, so saliency is held to short forecasts. These
# limit its time intervals, forecasts, calls of the dynamics and stored numbers.
_SALIENT_INTERVALS = 10
_SALIENT_FORECASTS = 40
_SALIENT_CALLS = 300
_SALIENT_NUMBERS = 60_000_000


class Diagnosis:
    """Forecasts of the first few trajectories of a stage, "val" or "test", and what they show."""

    def __init__(
        self,
        model: SpectralModel,
        held_out: Dynamics,
        data: FieldData,
        stage: str,
        loss: Loss,
        solver: Solver,
        scored: Mapping[str, Paths | None],
    ) -> None:
        """
        Args:
            held_out: the model's dynamics as they were before any fit to this stage's data.
            scored: by split, the forecasts that `held_out` has already made, for reuse.
        """
        law = model.law or model.dynamics
        self.equation = model.equation() if isinstance(law, EquationDynamics) else None
        self._is_all_known = isinstance(law, EquationDynamics) and _is_all_known(law)
        self.scored = scored
        model = replace(model, dynamics=held_out)
        self.model, self.data, self.loss, self.solver = model, data, loss, solver
        self.split = (
            "extrapolation" if stage == "test" and "extrapolation" in data.splits else stage
        )
        # Validation data are not fitted, so for them the horizon is the end of the training data.
        fitted = float(data.splits["train"].series.times.max())
        self.horizon = data.horizon if stage == "test" else fitted
        run = data.trajectory(self.split, 0)
        room = _MOST_SAMPLES // sum(values.size for values in run.values.values())
        series = data.splits[self.split].series[: min(max(room, 1), _MOST_TRAJECTORIES)]
        self.calls: int | None = None  # calls of the dynamics per time interval
        try:
            paths = _forecast(held_out, series, solver, scored.get(self.split))
            self.paths, self.calls = paths.states, paths.calls
        except DivergenceError:
            self.paths = series.states.map(lambda part: torch.full_like(part, math.nan))
        reached = self.paths.batch_shape[1]
        self.series, self.run = series[:, :reached], run.select(slice(reached))

    @cached_property
    def errors(self) -> ErrorHistory:
        return history.error_history(self.data, self.split, self.paths, self.horizon)

    @cached_property
    def saliency(self) -> Saliency | None:
        if self.calls is None:
            return None
        return _saliency(self.model, self.series, self.loss, self.solver, self.calls)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        model, data, run = self.model, self.data, self.run
        observed, path = self.series[0, : len(run.times)], self.paths[0, : len(run.times)]
        shown = pictures.zoomed(data, run)
        scales, shifts = history.frame_tracks(model, observed, path)
        part = RunPart(run, self.series[:1], path, TEST)
        insides = ClosureDiagnosis.of(model, data.splits["train"].series)
        return Diagnostics(
            exact=isinstance(data, ProblemData),
            errors=self.errors,
            forecasts=pictures.compare_forecast(model, shown, path),
            rates=pictures.compare_rate(model, data, self.split, data.trajectory(self.split, 0))
            if isinstance(data, ProblemData)
            else (),
            scales=scales,
            shifts=shifts,
            spectra=history.spectra(model, observed.states[1:], path[1:]),
            saliency=self.saliency,
            kernels=pictures.learned_profiles(model, "kernel"),
            sources=pictures.learned_profiles(model, "source"),
            functions=pictures.learned_curves(model),
            equation=str(self.equation or ""),
            residuals=pictures.residuals(model, shown, path),
            readings=record_of(model, [part], self.solver, False) if part.is_pooled else (),
            bands=pictures.bands(model, shown) if self.split == "test" else (),
            closure=insides.describe() if insides else "",
            insides=insides.charts() if insides else (),
        )

    def findings(self, metrics: dict[str, float]) -> Findings:
        """The diagnostics, with what a report says of the data, the law and the whole test."""
        data, labels = self.data, self.data.labels
        names = Names.choose(labels.fields, labels.axes, labels.inputs)
        symbols = zip(
            (*names.fields, *names.axes, *names.inputs, "t"),
            (*labels.fields, *labels.axes, *labels.inputs, labels.time),
            strict=True,
        )
        return Findings(
            fields=labels.fields,
            notes=tuple(note.strip() for note in data.notes),
            space=data.encoder.space.describe(),
            trajectories={name: len(split.series) for name, split in data.splits.items()},
            new_starts=not (isinstance(data, FileData) and _test_continues_training(data)),
            metrics={name: float(value) for name, value in metrics.items()},
            symbols={symbol: name for symbol, name in symbols if symbol != name},
            data=overview(pictures.zoomed(data, data.trajectory("train", 0)), labels),
            diagnostics=self.diagnostics,
            kind=self.model.kind,
            law=self._law(),
            record=self._record(data) if isinstance(data, FileData) else (),
        )

    def _law(self) -> LawRecord | None:
        source = self.model.source
        asked = (source.derived, source.statement.known) if source else ("", "")
        return law_of(self.equation, *asked, self._is_all_known) if self.equation else None

    def _record(self, data: FileData) -> tuple[Readings, ...]:
        """The readings of the first test trajectory, preceded by the fitted parts of its run."""
        if self.calls is None:
            return ()
        parts = [RunPart(self.run, self.series[:1], self.paths[0], TEST)]
        source = data.parts["test"][0].source
        for split in "val", "train":
            for number, run in enumerate(data.parts[split]):
                if run.source is source and run.times[-1] == parts[0].run.times[0]:
                    with suppress(DivergenceError, deadline.OutOfTimeError):
                        parts.insert(0, self._part(data, split, number))
        return record_of(self.model, parts, self.solver, banded=True)

    def _part(self, data: FileData, split: str, number: int) -> RunPart:
        run, dynamics = data.parts[split][number], self.model.dynamics
        series = data.splits[split].series[number : number + 1, : len(run.times)]
        if dynamics.has_memory and (past := data.history(Batch(series, split, number))) is not None:
            dynamics = dynamics.after(past)
        scored = None if number else self.scored.get(split)
        path = _forecast(dynamics, series, self.solver, scored).states[0]
        return RunPart(run.select(slice(path.batch_shape[0])), series, path, FITTED)


def _is_all_known(law: EquationDynamics) -> bool:
    """Whether the search has added nothing to the user's terms, whose constants have names."""
    return all(summand.name for summand in law.law.summands) and not [*law.functions()]


def _forecast(
    dynamics: Dynamics, series: StateSeries, solver: Solver, scored: Paths | None
) -> Paths:
    with deadline.share(1 / 3):  # leave time for the other figures
        paths = (scored and scored.covering(series)) or Paths.of(dynamics, series, solver)
    if paths.states.batch_shape[1] < 2:
        raise deadline.OutOfTimeError
    return paths


def _saliency(
    model: SpectralModel, series: StateSeries, loss: Loss, solver: Solver, calls: int
) -> Saliency | None:
    """Saliency over the early snapshots that one cheap backward pass allows; None if it fails."""
    affordable = _SALIENT_NUMBERS // (calls * model.dynamics.footprint)
    quick = max(1, _SALIENT_CALLS // calls)
    intervals = min(series.times.shape[1] - 1, _SALIENT_INTERVALS, quick, affordable)
    if not intervals:
        return None
    room = min(affordable // intervals, forecasts_at_once(model.dynamics), _SALIENT_FORECASTS)
    few = series[: max(1, room // intervals), evenly(intervals + 1, room + 1).tolist()]
    try:
        values = saliency(model.dynamics, few, loss, solver)
    except (DivergenceError, deadline.OutOfTimeError):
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
