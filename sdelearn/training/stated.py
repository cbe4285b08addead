"""A stated experiment in Lightning's loop: each training step takes one step of its fit."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Trainer
from torch import nn
from torch.optim import Optimizer

from sdelearn import checkpoint, deadline
from sdelearn.calibration import Calibration
from sdelearn.calibration.assessment import assess
from sdelearn.calibration.scores import latest, misfit_to, scores, without
from sdelearn.datamodules import FileData
from sdelearn.datamodules.batches import Batch
from sdelearn.diagnostics.experiment import ExperimentDiagnosis, History, Scored
from sdelearn.discovery import complete
from sdelearn.discovery.score import COARSE
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.errors import InputError
from sdelearn.estimation.encoded_data import FEW_PROBES
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.models.stated import StatedModel
from sdelearn.training.base import Logged, Training, TrainingSummary, logged_constants
from sdelearn.training.ranks import Ranks
from sdelearn.training.route import Route


class StatedTraining(Training[FileData]):
    """The fit of a stated experiment. Its steps are brief, so every rank takes them all.

    Attributes:
        fingerprint: of the data that the model was fitted to.
        tested: what the last test found.
    """

    def __init__(
        self,
        route: Route,
        model: StatedModel | None = None,
        fingerprint: object = None,
        history: History = (),
    ) -> None:
        self.route, self.fingerprint, self.history = route, fingerprint, list(history)
        self.tested: ExperimentDiagnosis | None = None
        # Lightning needs a parameter for its optimizer, whose steps it counts.
        placeholder = nn.ParameterList([torch.zeros((), dtype=torch.float64)])
        self.trained, self.metrics = nn.ModuleDict({"placeholder": placeholder}), nn.ModuleList()
        self._model = model
        self._latest: Calibration | None = None
        self._iterates: Iterator[Calibration] | None = None

    @property
    def model(self) -> StatedModel:
        if self._model is None:
            assert self._latest is not None
            with deadline.within(math.inf):  # a model must be stored, however late it is
                self._model = StatedModel(assess(self._latest))
        return self._model

    @property
    def steps(self) -> int:
        return len(self.history)

    @property
    def is_finished(self) -> bool:
        return self._iterates is None

    def prepare(self, data: FileData) -> None:
        fitted = self._latest.fit.objective.problem.experiment if self._latest else self._model
        data.keep_whole(fitted.labels if fitted else None)

    def start(self, data: FileData) -> None:
        """Start the fit, from the model's constants if there is one. Refuses a bad statement."""
        if self._iterates is not None and self.fingerprint == data.fingerprint:
            return
        resumed = self.model.result.constants if self._model or self._latest else None
        route = self.route.with_data(data)
        statement, runs = route.completed(data.labels), data.whole["fitted"]
        iterates = complete(
            statement,
            runs,
            data.labels,
            route.has_library,
            resumed,
            not data.tests_unseen,
            route.inference_options,
        )
        if (first := next(iterates, None)) is None:
            raise InputError("--trainer.max_time ran out before the first solve. Allow more time.")
        if self.fingerprint != data.fingerprint:
            self.fingerprint, self.history = data.fingerprint, []
        self._iterates = iterates
        self._take(first)

    def finds_a_law(self) -> bool:
        """Step until the search has ended, and say whether its law is close enough to keep."""
        while not self.is_finished and self._latest and not self._latest.completed:
            self._advance()
        completed = self._latest and self._latest.completed
        if not completed:
            return True
        problem = completed.fit.objective.problem
        frames = any(p.index == "time" for p in problem.experiment.parameters)
        dense = len(problem.table.positions) >= FEW_PROBES and not frames
        # A basis has the wider library, and needs only many probes.
        return completed.candidates[0].missed < (COARSE if dense else HOPELESS)

    def optimizers(self, ranks: Ranks) -> list[Optimizer]:
        return [torch.optim.SGD(self.trained.parameters(), lr=0.0)]

    def begin(self, data: FileData, trainer: Trainer, announce: Callable[[str], None]) -> None:
        announce("Fitting the experiment")
        self.start(data)

    def step(
        self, data: FileData, batch: Batch, optimizers: Sequence[Any], ranks: Ranks, seed: int
    ) -> Logged:
        self._advance()
        return self._logged()

    def finish(self, data: FileData, ranks: Ranks) -> Logged:
        while not self.is_finished:
            self._advance()
        return self._logged()

    def validate(self, data: FileData, batch: Batch, fitting: bool) -> None:
        """Do nothing: there is one batch, and every rank scores it in `validation_errors`."""

    def validation_errors(self, data: FileData, ranks: Ranks, fitting: bool) -> Logged:
        return self._validated(data)

    def test(self, data: FileData, batch: Batch, is_own: bool) -> None:
        """Score the model. Data that it was not fitted to count as test data throughout."""
        parts: dict[str, Scored] = {}
        if is_fitted := self.fingerprint == data.fingerprint:
            misfit = self._misfit(data)
            parts["train"] = (misfit, misfit.model, np.ones(len(misfit.model), bool))
        if is_fitted and not data.whole["tested"]:
            parts["test"] = (
                misfit,
                without(misfit, latest(misfit.problem.table)),
                latest(misfit.problem.table),
            )
        else:
            other = misfit_to(self.model.result, data.tested_runs, own=False)
            parts["test"] = (other, other.model, other.problem.table.times > data.tested_after)
        self.tested = ExperimentDiagnosis(self.model, parts, self.history, data.notes)

    def test_errors(self) -> Logged:
        assert self.tested is not None
        return self.tested.metrics

    def predict(self, data: FileData, batch: Batch, number: int) -> dict[str, np.ndarray]:
        """The forecast of one run where it was read, with its times and positions."""
        run, labels = data.tested_runs[number], data.labels
        request = self.model._request_within(run, run.times)
        if len(data.tested_runs) > 1:
            request = replace(request, run=number)
        where = request.start
        positions = where.samples()[1].T if run.grid is None else run.grid
        axes = dict(zip(labels.axes, positions, strict=True))
        return {labels.time: run.times, **axes, **self.model._evolve(request, where)}

    def outcome(self, data: FileData) -> TrainingSummary:
        error = self._validated(data).get("relative_l2", 0.0)
        return TrainingSummary("operator", {"val/operator": error}, refitted=True)

    def pack(self) -> dict[str, Any]:
        return {"model": checkpoint.pack_model(self.model), "history": list(self.history)}

    def _validated(self, data: FileData) -> Logged:
        """The errors on the readings just before the test's, as if the fit had seen neither."""
        misfit = self._misfit(data)
        unseen = latest(misfit.problem.table, 2)
        model = without(misfit, unseen) if self.fingerprint == data.fingerprint else misfit.model
        return scores(misfit, model, unseen & ~latest(misfit.problem.table))

    def _misfit(self, data: FileData) -> Misfit:
        is_fitted = self.fingerprint == data.fingerprint
        if is_fitted and self._latest is not None:
            return self._latest.fit.objective
        return misfit_to(self.model.result, data.whole["fitted"], is_fitted)

    def _advance(self) -> None:
        # An interrupted iterator is spent, so the next fit must not find it here.
        iterates, self._iterates = self._iterates, None
        if iterates is not None and (calibration := next(iterates, None)) is not None:
            self._take(calibration)
            self._iterates = iterates if calibration.refined is None else None

    def _take(self, calibration: Calibration) -> None:
        misfit = calibration.fit.objective
        self._latest, self._model = calibration, None
        loss = np.square(misfit.residuals.levels * misfit.problem.table.typical_spreads).mean()
        constants = {name: float(value) for name, value in misfit.constants.items()}
        self.history.append((float(loss), constants))

    def _logged(self) -> Logged:
        loss, constants = self.history[-1]
        return {"train/loss": loss} | logged_constants(constants)
