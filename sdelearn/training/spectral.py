"""Right-hand sides on a spectral expansion in Lightning's loop: they train side by side."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import torch
from lightning.pytorch import Trainer
from torch import Tensor, nn
from torch.optim import Optimizer

from sdelearn import checkpoint, deadline
from sdelearn.datamodules import FieldData
from sdelearn.datamodules.batches import Batch
from sdelearn.diagnostics import Diagnosis
from sdelearn.discovery import EquationOptions
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.supplied import SuppliedDynamics
from sdelearn.errors import InputError
from sdelearn.estimation.gauss_newton import GaussNewton
from sdelearn.estimation.losses import Loss
from sdelearn.models.spectral import SpectralModel
from sdelearn.solvers.solve import Solver
from sdelearn.training import stored
from sdelearn.training.base import Logged, Training, TrainingSummary
from sdelearn.training.evaluation import Evaluation, predict
from sdelearn.training.gradients import as_loss
from sdelearn.training.ranks import Ranks
from sdelearn.training.selection import ModelSelection

AnyDynamics = TypeVar("AnyDynamics", bound=Dynamics)


class SpectralTraining(Training[FieldData]):
    """
    Attributes:
        origin: a model that holds the representation; its dynamics are out of date.
        errors: of the last test.
    """

    def __init__(
        self,
        origin: SpectralModel,
        selection: ModelSelection,
        options: EquationOptions,
        loss: Loss,
        by_likelihood: bool,
    ) -> None:
        self.origin, self.selection, self.options = origin, selection, options
        self.loss, self.by_likelihood = loss, by_likelihood
        self.tests = {split: Evaluation() for split in ("train", "test", "extrapolation")}
        self.errors: Logged = {}
        self.trained = nn.ModuleDict(selection.candidates)
        self.metrics = nn.ModuleList([selection, *self.tests.values()])
        self._diagnoses: dict[str, Diagnosis] = {}

    @property
    def model(self) -> SpectralModel:
        with torch.inference_mode(False):  # the copy must stay differentiable
            law = self.selection.outdone
            return replace(
                self.origin, dynamics=self._copy(self.selection.model), law=law and self._copy(law)
            )

    @property
    def steps(self) -> int:
        return max(candidate.schedule.steps for candidate in self.selection.candidates.values())

    @property
    def is_finished(self) -> bool:
        return not self.selection.running

    def prepare(self, data: FieldData) -> None:
        """Encode the data in this model's representation, and set the loss's least norm."""
        data.precompute(self.origin)
        train, space = data.splits["train"].series, data.encoder.space
        states = train.states[train.valid][:: math.ceil(len(train) / 50)]
        least = max(1e-6 * float(space.squared_norm(states).mean()), train.least_norm(space), 1e-30)
        self.loss = replace(self.loss, least_norm=least)

    def optimizers(self, ranks: Ranks) -> list[Optimizer]:
        training_options, candidates = (
            self.selection.training_options,
            self.selection.candidates.values(),
        )
        return training_options.make_optimizers((one.dynamics for one in candidates), ranks.total)

    def begin(self, data: FieldData, trainer: Trainer, announce: Callable[[str], None]) -> None:
        ours = all(isinstance(one, GaussNewton) for one in trainer.optimizers)
        if self.selection.training_options.is_gauss_newton and not ours:
            raise InputError(
                "configure_optimizers returns an optimizer of your own, but the module takes "
                'Gauss–Newton steps. Make it with optimizer="adam", and yours is used instead.'
            )
        for candidate in self.selection.candidates.values():
            candidate.minibatches = trainer.num_training_batches > 1
            candidate.whole_batches = data.batch_size is not None
            candidate.loss = self.loss
            candidate.snapshots = data.snapshots if self.by_likelihood else None
        # The starting model competes too, and Lightning's sanity check sees only some batches.
        announce("Validating the starting model")
        self.selection.begin(data, Ranks.of(trainer))
        announce("Training")

    def step(
        self, data: FieldData, batch: Batch, optimizers: Sequence[Any], ranks: Ranks, seed: int
    ) -> Logged:
        selection, logged = self.selection, Logged()
        pairs = zip(selection.candidates.items(), optimizers, strict=True)
        for (name, candidate), optimizer in pairs:
            if name not in selection.running:
                continue
            if candidate.by_likelihood:
                logged |= selection.refit(data, self.options, ranks)
            elif (loss := candidate.train_step(batch.series, optimizer, ranks, seed)) is not None:
                logged |= selection.logged(name, candidate.dynamics, loss, data)
        return logged

    def batch_loss(
        self, data: FieldData, batch: Batch, ranks: Ranks, seed: int
    ) -> tuple[Tensor, Logged]:
        """The sum of the candidates' losses, for automatic optimisation, which replaces `step`."""
        total, slopes, logged = 0.0, dict[Tensor, Tensor](), Logged()
        for name, candidate in self.selection.running.items():
            if (loss := candidate.train_step(batch.series, None, ranks, seed)) is not None:
                total, slopes = total + candidate.summed_loss, slopes | candidate.slopes
                logged |= self.selection.logged(name, candidate.dynamics, loss, data)
        return as_loss(batch.series.times.new_tensor(total), slopes, self.trained), logged

    def train_in_place(self, closure: nn.Module) -> None:
        """Train the user's own module and not a copy, as their optimizer or callback may expect."""
        for candidate in self.selection.candidates.values():
            if isinstance(candidate.dynamics, SuppliedDynamics):
                candidate.dynamics.guest.become(closure)

    def finish(self, data: FieldData, ranks: Ranks) -> Logged:
        return self.selection.finish(data, self.options, ranks)

    def validate(self, data: FieldData, batch: Batch, fitting: bool) -> None:
        self.selection.measure(batch, data, fitting)

    def validation_errors(self, data: FieldData, ranks: Ranks, fitting: bool) -> Logged:
        self._diagnoses = {}
        return self.selection.conclude(data, ranks, fitting)

    def test(self, data: FieldData, batch: Batch, is_own: bool) -> None:
        if not is_own:
            return
        # Half of the time left is for later batches and the figures. The true F needs autograd.
        with deadline.share(1 / 2), torch.inference_mode(False), torch.no_grad():
            best = self.selection.tested(data).to(batch.series.times.device)
            expected = self.selection.leading.schedule.best
            self.tests[batch.split].update(best, batch, data, expected, final=True)

    def test_errors(self) -> Logged:
        self._diagnoses = {}
        self.errors = {
            f"{split}/{name}": value
            for split, evaluation in self.tests.items()
            for name, value in evaluation.collect().items()
            if name != "state_error"
        }
        return self.errors

    def predict(self, data: FieldData, batch: Batch, number: int) -> dict[str, np.ndarray]:
        return predict(self.selection.model.to(batch.series.times.device), batch, data)

    def outcome(self, data: FieldData) -> TrainingSummary:
        selection = self.selection
        schedules = {name: candidate.schedule for name, candidate in selection.candidates.items()}
        errors = {f"val/{name}": one.best for name, one in schedules.items() if one.history}
        return TrainingSummary(selection.leader, errors, bool(selection.refitted))

    def pack(self) -> dict[str, Any]:
        return stored.pack(self.model, self.selection.stored())

    def diagnosis(self, data: FieldData, stage: str) -> Diagnosis:
        """The diagnosis of a copy of the best dynamics that has not seen the data of this stage."""
        if stage not in self._diagnoses:
            selection = self.selection
            best, error = selection.leading.best, selection.leading.schedule.best
            scored = {"val": selection.paths.get(selection.leader)}
            if stage == "test":
                best = selection.tested(data)
                error = min(error, self.errors.get("test/relative_l2", error))
                scored = {split: evaluation.paths for split, evaluation in self.tests.items()}
            solver = Solver.finer_than(error)
            self._diagnoses[stage] = Diagnosis(
                self.model, self._copy(best), data, stage, self.loss, solver, scored
            )
        return self._diagnoses[stage]

    def _copy(self, dynamics: AnyDynamics) -> AnyDynamics:
        """Copy dynamics into the origin's net, which has never run and so caches no tensors."""
        origin, packed = self.origin.dynamics, checkpoint.pack_dynamics(dynamics)
        closure = origin.guest.net if isinstance(origin, SuppliedDynamics) else None
        return cast(AnyDynamics, checkpoint.unpack_dynamics(packed, closure).eval())
