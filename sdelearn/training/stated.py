"""A stated experiment in Lightning's loop: each training step takes one step of its fit."""

import re
from collections.abc import Iterator

import numpy as np
import torch
from torch import nn

from sdelearn import deadline
from sdelearn.calibration import Calibration, calibrate
from sdelearn.calibration.assessment import assess
from sdelearn.calibration.scores import latest, misfit_to, scores, without
from sdelearn.datamodules import FileData
from sdelearn.diagnostics.experiment import Tested
from sdelearn.errors import InputError
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.experiment import Statement
from sdelearn.models.stated import StatedModel


class StatedTraining(nn.Module):
    """Every rank takes the same steps. They last a moment, so there is nothing to share.

    Attributes:
        placeholder: Lightning needs a parameter for its optimizer, whose steps it counts.
        history: the loss and the constants after each step.
        fingerprint: of the data that the model was fitted to.
    """

    def __init__(self) -> None:
        super().__init__()
        self.placeholder = nn.Parameter(torch.zeros((), dtype=torch.float64))
        self.history: list[tuple[float, dict[str, float]]] = []
        self.fingerprint: object = None
        self.finished = False
        self._model: StatedModel | None = None
        self._steps: Iterator[Calibration] = iter(())
        self._latest: Calibration | None = None

    @property
    def model(self) -> StatedModel:
        if self._model is None:
            assert self._latest is not None
            with deadline.within(np.inf):  # a model must be stored, however late it is
                self._model = StatedModel(assess(self._latest))
        return self._model

    def restore(self, model: StatedModel, fingerprint: object) -> None:
        self._model, self.fingerprint = model, fingerprint
        self._steps, self._latest, self.finished = iter(()), None, True

    def begin(self, data: FileData, statement: Statement, further_terms: bool) -> None:
        """From the constants that the model has, if there is one. A bad statement is refused."""
        if self._latest is not None and self.fingerprint == data.fingerprint and not self.finished:
            return
        resumed = self._model.result.constants if self._model else None
        steps = calibrate(statement, data.whole["fitted"], data.labels, further_terms, resumed)
        if (first := next(steps, None)) is None:
            raise InputError("--trainer.max_time ran out before the first solve. Allow more time.")
        self._steps, self.fingerprint, self.finished = steps, data.fingerprint, False
        self._take(first)

    def step(self) -> dict[str, float]:
        """Returns the values to log."""
        if not self.finished:
            calibration = next(self._steps, None)
            self.finished = calibration is None or calibration.settled is not None
            if calibration is not None:
                self._take(calibration)
        loss, constants = self.history[-1]
        tags = {re.sub(r"\W+", "_", name).strip("_"): value for name, value in constants.items()}
        return {"train/loss": loss} | {f"constants/{tag}": value for tag, value in tags.items()}

    def validation(self, data: FileData) -> dict[str, float]:
        """Of the readings before those of the test, had the fit seen neither."""
        misfit = self._misfit(data)
        unseen = latest(misfit, 2)
        return scores(misfit, without(misfit, unseen), unseen & ~latest(misfit))

    def test(self, data: FileData) -> Tested:
        """Data that the model was not fitted to are test data throughout."""
        result = self.model.result
        if self.fingerprint != data.fingerprint:
            other = misfit_to(result, data.whole["tested"] or data.whole["fitted"], own=False)
            everything = np.ones(len(other.model), bool)
            return Tested(
                self.model, {"test": (other, other.model, everything)}, self.history, data.notes
            )
        misfit = self._misfit(data)
        parts = {"train": (misfit, misfit.model, np.ones(len(misfit.model), bool))}
        if data.whole["tested"]:
            other = misfit_to(result, data.whole["tested"], own=False)
            late = other.problem.table.times > (
                -np.inf if data.tested_after is None else data.tested_after
            )
            parts["test"] = (other, other.model, late)
        else:
            parts["test"] = (misfit, without(misfit, latest(misfit)), latest(misfit))
        return Tested(self.model, parts, self.history, data.notes)

    def predict(self, data: FileData, number: int) -> dict[str, np.ndarray]:
        """The forecast of one run where it was read, with its times and positions."""
        run, labels = (data.whole["tested"] or data.whole["fitted"])[number], data.labels
        course = self.model._course_within(run, run.times)
        where = course.start
        positions = where.samples()[1].T if run.grid is None else run.grid
        axes = dict(zip(labels.axes, positions, strict=True))
        return {labels.time: run.times, **axes, **self.model._evolve(course, where)}

    def _misfit(self, data: FileData) -> Misfit:
        if self._latest is not None:
            return self._latest.fit.objective
        return misfit_to(
            self.model.result, data.whole["fitted"], self.fingerprint == data.fingerprint
        )

    def _take(self, calibration: Calibration) -> None:
        misfit = calibration.fit.objective
        self._latest, self._model = calibration, None
        loss = np.square(misfit.residuals.levels * misfit.problem.table.typical_spreads).mean()
        self.history.append((float(loss), misfit.constants))
