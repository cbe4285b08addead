"""The one LightningModule: a neural ODE on (c, β, x₀)."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.trainer.states import TrainerFn
from lightning.pytorch.utilities import rank_zero_info
from numpy.typing import ArrayLike
from torch import nn

from sdelearn import checkpoint, deadline
from sdelearn.datamodules import FieldData, FileData
from sdelearn.datamodules.batches import Batch
from sdelearn.diagnostics import Diagnosis
from sdelearn.diagnostics.experiment import Tested
from sdelearn.discovery import EquationOptions
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.network import Architecture
from sdelearn.errors import InputError
from sdelearn.estimation.losses import Loss
from sdelearn.experiment import Statement
from sdelearn.models.base import LearnedModel, Values, Where
from sdelearn.models.spectral import SpectralModel
from sdelearn.models.stated import StatedModel
from sdelearn.settings import plain_arguments
from sdelearn.solvers.solve import Solver
from sdelearn.training import devices, stored
from sdelearn.training.evaluation import Evaluation, predict
from sdelearn.training.model_options import ModelOptions
from sdelearn.training.ranks import Ranks
from sdelearn.training.recipe import Recipe
from sdelearn.training.route import Route
from sdelearn.training.schedule import may_be_last_step
from sdelearn.training.selection import Selection
from sdelearn.training.stated import StatedTraining


class SpectralODE(LightningModule):
    """Trains one or more right-hand sides side by side, and keeps the best on validation data.

    It takes its size from the data module of its first fit, or from a checkpoint. A stated
    experiment has no rivals, and `stated` then does the work of each hook.
    """

    def __init__(
        self,
        *,
        dynamics: str | None = None,
        known: str | None = None,
        terms: str | list[str] | None = None,
        boundary: str | list[str] | None = None,
        initial: str | None = None,
        observed: str | None = None,
        bounds: str | None = None,
        start: str | None = None,
        depth: int | None = None,
        width: int | None = None,
        activation: str | None = None,
        resnet: bool = False,
        dropout: float = 0.0,
        time_input: bool = False,
        coordinates: str | None = None,
        loss: str | None = None,
        penalty: float = 0.1,
        optimizer: str = "gauss_newton",
        learning_rate: float = 1e-3,
        momentum: float = 0.0,
        weight_decay: float = 0.0,
        solver: str = "rk4",
        substeps: int | None = None,
        adjoint: bool = False,
        window: int | None = None,
        patience: int | None = None,
    ) -> None:
        """
        Args:
            dynamics: network, or operator for an equation. If not given, a file gets whichever
                validates better, and a built-in problem the network.
            known: Terms of the equation that are known, such as "u_xx" or "D*u_xx - u".
            terms: What else the equation may hold: any of library, kernel, integrals, source and
                neural. If not given, what the data demand.
            boundary: Conditions, such as "u = 1 at x = 0; u_x = -h*u at x = 2"; or their kind:
                dirichlet, neumann, robin, open, driven or periodic. Inferred if not given.
            initial: The start, such as "u = 0". If not given, the first snapshot.
            observed: What a sample is, such as "-D*u_x" or "u + offset[x]". By default, the field.
            bounds: Limits of named constants, such as "h > 0, 1 < m < 3".
            start: Where the fit of some of those constants starts, such as "K = 0.3".
            depth: The network's hidden layers. If not given, as suits the coordinates.
            width: The units in each hidden layer. If not given, as suits the coordinates.
            activation: tanh, elu, relu, silu or gelu. If not given, as suits the coordinates.
            resnet: Add each hidden layer's input to its output, from the second on.
            dropout: The chance that a unit of the last hidden layer is silenced for a solve.
            time_input: Give the network t, for dynamics that depend on it.
            coordinates: What the network sees: reduced, stencil (periodic axes) or the paper's
                raw. If not given, whichever of the first two validates better.
            loss: likelihood, of the samples, which a network uses only under noise; or the paper's
                full, whose gradient flows through the predicted frame, or detached. If not given,
                the first that suits the optimizer.
            penalty: λ, the weight of errors in β and x₀.
            optimizer: gauss_newton, adam or sgd.
            learning_rate: For adam and sgd, on the loss summed over a batch.
            momentum: For sgd.
            weight_decay: For adam and sgd.
            solver: In training: rk4, midpoint, euler, dopri5 or dopri8. Errors are always
                measured with an adaptive solver.
            substeps: Fixed steps between two snapshots. If not given, they grow as needed.
            adjoint: Differentiate by the adjoint method instead of through the solver.
            window: Intervals in each training forecast. If not given, 1, then more on noisy data.
            patience: Steps without a clear gain on validation data before training moves on or
                stops; 0 never stops. Chosen if not given.
        """
        super().__init__()
        self.automatic_optimization = False
        self.settings = settings = plain_arguments(SpectralODE.__init__, locals(), "model")
        self.save_hyperparameters(dict(settings))

        def part(kind: Any) -> Any:
            return kind(**{field.name: settings[field.name] for field in fields(kind)})

        self.options = ModelOptions(
            dynamics, part(EquationOptions), coordinates, part(Architecture)
        )
        self.recipe: Recipe = part(Recipe)
        self.loss = Loss((loss or "full").replace("likelihood", "full"), settings["penalty"])
        self.by_likelihood = loss in (None, "likelihood") and self.recipe.second_order
        if loss == "likelihood" and not self.by_likelihood:
            raise InputError(
                "--model.loss likelihood needs --model.optimizer gauss_newton. Leave one out."
            )
        self._route(None).check()
        self.announce: Callable[[str], None] = rank_zero_info
        self.stated: StatedTraining | None = None
        self.tested: Tested | None = None
        self.origin: SpectralModel | None = None  # for its representation; its dynamics are stale
        self.provenance: dict[str, Any] = {}
        self.trained = nn.ModuleDict()
        self._selection: Selection | None = None
        self.tests = {split: Evaluation() for split in ("train", "test", "extrapolation")}
        self.evaluations = nn.ModuleList(self.tests.values())
        self.errors: dict[str, float] = {}  # of the last test, by "split/name"
        self._diagnoses: dict[str, Diagnosis] = {}

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path,
        map_location: Any = None,
        hparams_file: None = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """The module in a checkpoint, on the CPU. `kwargs` replace stored settings.

        Lightning's own method would import any class that the file names, so its further
        arguments have no effect here.
        """
        content = checkpoint.read(checkpoint_path)
        with checkpoint.blaming(checkpoint_path):
            settings = cls(**content[checkpoint.KEY]["settings"]["model"]).settings
        module = cls(**settings | kwargs)
        module.restore(content, checkpoint_path)
        return module

    def learned(self) -> LearnedModel:
        """A copy of the best model so far, on the CPU."""
        return self.stated.model if self.stated else self.spectral()

    def spectral(self) -> SpectralModel:
        """The same, for those who know that the experiment is not a stated one."""
        packed = checkpoint.pack_dynamics(self.selection.model)
        assert self.origin is not None
        with torch.inference_mode(False):  # the copy must stay differentiable
            return replace(self.origin, dynamics=checkpoint.unpack_dynamics(packed).eval())

    def forward(
        self,
        u0: Values | None,
        x: Where | None,
        t: ArrayLike,
        at: Where | None = None,
        **given: Any,
    ) -> Any:
        """The forecast of the best model so far; see `LearnedModel.forecast`."""
        return self.learned().forecast(u0, x, t, at, **given)

    @property
    def data(self) -> FieldData:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, FieldData):
            raise InputError(
                "SpectralODE takes a data module from sdelearn.datamodules, as in "
                "trainer.fit(module, FileData(path=…))."
            )
        return data

    @property
    def selection(self) -> Selection:
        if self._selection is None:
            raise InputError(
                "This SpectralODE has not been fitted. Call trainer.fit first, or give a ckpt_path."
            )
        return self._selection

    @property
    def ranks(self) -> Ranks:
        return Ranks(self.trainer.strategy, self.global_rank, self.trainer.world_size)

    def diagnosis(self, stage: str) -> Diagnosis:
        """What callbacks draw of the best model on "val" or "test" data. They share it."""
        if stage not in self._diagnoses:
            error = self.selection.leading.schedule.best
            scored = {"val": self.selection.paths.get(self.selection.leader)}
            if stage == "test":
                scored = {split: evaluation.paths for split, evaluation in self.tests.items()}
                error = min(error, self.errors.get("test/relative_l2", error))
            self._diagnoses[stage] = Diagnosis(
                self.spectral(),
                self._scored(stage),
                self.data,
                stage,
                self.loss,
                Solver.finer_than(error),
                scored,
            )
        return self._diagnoses[stage]

    @property
    def steps(self) -> int:
        """Training steps so far. A Trainer that only tests has counted none."""
        if self.stated:
            return len(self.stated.history)
        return max(candidate.schedule.steps for candidate in self.selection.candidates.values())

    def standing(self, data: FieldData) -> tuple[str, dict[str, float], bool]:
        """The best candidate, their validation errors, and whether the model saw all samples."""
        if self.stated:
            assert isinstance(data, FileData)
            return (
                "operator",
                {"val/operator": self.stated.validation(data).get("relative_l2", 0.0)},
                True,
            )
        selection = self.selection
        schedules = {name: candidate.schedule for name, candidate in selection.candidates.items()}
        errors = {f"val/{name}": one.best for name, one in schedules.items() if one.history}
        return selection.leader, errors, bool(selection.refitted)

    def prepare(self, data: FieldData, fitting: bool | None = None) -> None:
        """Have the data in the form that the model needs. A bad statement is refused here."""
        route, statement = self._route(data), None
        fitting = self._fitting if fitting is None else fitting
        if self.origin is None and (self.stated or route.is_required or route.statement.known):
            if isinstance(data, FileData):
                labels = self.stated.model.labels if self.stated and self.stated.finished else None
                route.check()
                statement = route.stated(data.read(labels))
            elif self.stated or route.is_required:
                raise InputError(
                    "A stated experiment is fitted to your own data. Give --data.path."
                )
        if not (statement or self.stated):
            data.precompute(self.origin)
            return
        assert isinstance(data, FileData)
        data.keep_whole(labels)
        if fitting:
            stated = self.stated or StatedTraining()
            stated.begin(
                data, statement or route.statement, "library" in self.options.operator.parts
            )
            self.stated, self.provenance = stated, stored.provenance(data)

    def setup(self, stage: str) -> None:
        devices.require_float64(self)
        data = self.data
        if self.stated:
            return
        if stage == TrainerFn.FITTING and self.origin is None:
            self.set_extra_state(self.ranks.from_first(lambda: self._initialise(data)))
        self._meet_data()

    def configure_optimizers(self) -> Any:
        if self.stated:
            return torch.optim.SGD(self.stated.parameters(), lr=0.0)
        candidates = self.selection.candidates.values()
        return [self.recipe.make_optimizer(c.dynamics, self.ranks.total) for c in candidates]

    def on_train_start(self) -> None:
        data = self.data
        self.provenance = stored.provenance(data)
        if self.stated:
            self.prepare(data)  # a checkpoint may have been loaded since
            self.announce("Fitting the experiment")
            return
        for candidate in self.selection.candidates.values():
            candidate.minibatches = self.trainer.num_training_batches > 1
            candidate.loss = self.loss
            candidate.snapshots = data.snapshots if self.by_likelihood else None
        # The starting model competes too, and Lightning's sanity check sees only some batches.
        self.announce("Validating the starting model")
        self.selection.begin(data, self.ranks)
        self.announce("Training")

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        optimizers = self.optimizers()
        optimizers = optimizers if isinstance(optimizers, list) else [optimizers]
        if self.stated:
            self.log_dict(self.stated.step(), batch_size=1)
            optimizers[0].step()
            return
        # From the position in the run, so that resuming needs no stored random state.
        random = np.random.default_rng([self.data.seed, self.current_epoch, batch_idx])
        seed, before = int(random.integers(2**31)), self.global_step
        pairs = zip(self.selection.candidates.items(), optimizers, strict=True)
        for (name, candidate), optimizer in pairs:
            if name not in self.selection.running:
                continue
            if candidate.by_likelihood:
                logged = self.selection.refit(self.data, self.options.operator, self.ranks)
                self.log_dict(logged, batch_size=1)
            elif (
                loss := candidate.train_step(batch.series, optimizer, self.ranks, seed)
            ) is not None:
                logged = self.selection.logged(name, candidate.dynamics, loss, self.data)
                self.log_dict(logged, batch_size=1)
        if self.global_step == before:  # ModelCheckpoint saves nothing until a step is counted
            optimizers[0].zero_grad()
            optimizers[0].step()

    def on_train_batch_end(self, *_: Any) -> None:
        if self.stated:
            while may_be_last_step(self.trainer) and not self.stated.finished:
                self.log_dict(self.stated.step(), batch_size=1)
        elif may_be_last_step(self.trainer):
            logged = self.selection.finish(self.data, self.options.operator, self.ranks)
            self.log_dict(logged, batch_size=1)

    def on_train_epoch_end(self) -> None:
        finished = (
            self.ranks.all(self.stated.finished) if self.stated else not self.selection.running
        )
        self.trainer.should_stop |= finished

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        if self.ranks.owns(batch_idx) and not (self.trainer.sanity_checking or self.stated):
            self.selection.measure(batch, self.data, self._fitting)

    def on_validation_epoch_end(self) -> None:
        if not self.trainer.sanity_checking:
            self._diagnoses = {}
            errors = (
                self.stated.validation(self._file)
                if self.stated
                else self.selection.conclude(self.data, self.ranks, self._fitting)
            )
            self.log_dict({f"val/{name}": error for name, error in errors.items()}, sync_dist=True)

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        if self.stated:
            self.tested = self.stated.test(self._file)
        elif self.ranks.owns(batch_idx):
            # Half of the time left is for later batches and the figures. The true F needs autograd.
            with deadline.share(1 / 2), torch.inference_mode(False), torch.no_grad():
                best = self.selection.tested(self.data).to(self.device)
                expected = self.selection.leading.schedule.best
                self.tests[batch.split].update(best, batch, self.data, expected, final=True)

    def on_test_epoch_end(self) -> None:
        self._diagnoses = {}
        self.errors = (
            self.tested.metrics
            if self.stated and self.tested
            else {
                f"{split}/{name}": value
                for split, evaluation in self.tests.items()
                for name, value in evaluation.collect().items()
                if name != "state_error"
            }
        )
        self.log_dict(self.errors, sync_dist=True)

    def predict_step(self, batch: Batch, batch_idx: int) -> dict[str, np.ndarray]:
        """The forecast of one test trajectory: its times, positions and fields, by name."""
        if self.stated:
            return self.stated.predict(self._file, batch_idx)
        return predict(self.selection.model.to(self.device), batch, self.data)

    def get_extra_state(self) -> dict[str, Any] | None:
        """All that sizes the module, so that its state dict loads into a fresh one."""
        if self.stated:
            return {"model": checkpoint.pack_model(self.stated.model), **self.provenance}
        if self.origin is None:
            return None
        return stored.pack(self.spectral(), self.selection.stored(), self.provenance)

    def set_extra_state(self, state: dict[str, Any] | None) -> None:
        if state is None:
            return
        model, self.provenance = (
            checkpoint.unpack_model(state["model"]),
            stored.unpack_provenance(state),
        )
        if isinstance(model, StatedModel):
            self.stated = self.stated or StatedTraining()
            self.stated.restore(model, self.provenance["fingerprint"])
            return
        assert isinstance(model, SpectralModel)
        self.origin, self.stated = model, None
        self._selection = Selection(
            stored.unpack_standing(state), self.recipe, self.loss, self.by_likelihood
        )
        self._selection.to(self.device)
        self.trained = nn.ModuleDict(self._selection.candidates).to(self.device)
        self._diagnoses = {}

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        stored.file_away(content, self.settings)

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        path = self.trainer.ckpt_path or "The checkpoint"
        if self._fitting:
            stored.check_resumption(content, self.settings, path)
        self.restore(content, path)
        self._meet_data()

    def restore(self, content: dict[str, Any], path: str | Path) -> None:
        """Become the module in a checkpoint's dictionary."""
        checkpoint.check_format(content, path)
        with checkpoint.blaming(path):
            self.load_state_dict(stored.state_dict(content))

    @property
    def _fitting(self) -> bool:
        return self.trainer.state.fn == TrainerFn.FITTING

    @property
    def _file(self) -> FileData:
        data = self.data
        assert isinstance(data, FileData)
        return data

    def _route(self, data: FieldData | None) -> Route:
        own = self.settings | {"censored": getattr(data, "censored", None)}
        statement = Statement(**{field.name: own[field.name] or "" for field in fields(Statement)})
        parts = own["terms"] and {*self.options.operator.parts} - {"library"}
        asked = {
            "--model.dynamics network": own["dynamics"] == "network",
            f"--model.terms {own['terms']}": parts,
            f"--model.loss {own['loss']}": own["loss"] not in (None, "likelihood"),
            f"--model.optimizer {own['optimizer']}": not self.recipe.second_order,
            **{
                f"--data.{name}": data and data.representation[name] is not None
                for name in ("basis", "order")
            },
        }
        return Route(
            statement,
            not self.options.operator.parts,
            next((flag for flag, given in asked.items() if given), ""),
        )

    def _initialise(self, data: FieldData) -> dict[str, Any]:
        model, dynamics = self.options.initialise(data, self.announce)
        standing = stored.Standing(dynamics, next(iter(dynamics)))
        return stored.pack(model, standing, stored.provenance(data))

    def _scored(self, stage: str) -> Dynamics:
        """A copy of the best dynamics that has not seen the data of a stage."""
        selection = self.selection
        best = selection.tested(self.data) if stage == "test" else selection.leading.best
        return checkpoint.unpack_dynamics(checkpoint.pack_dynamics(best)).eval()

    def _meet_data(self) -> None:
        """Have the data as states of this model, whoever chose its representation."""
        if self.stated:
            self.prepare(self.data, fitting=False)
        elif self.origin is not None:
            data = self.data
            data.precompute(self.origin)
            train = data.splits["train"].series
            states = train.states[train.valid][:: math.ceil(len(train) / 50)]
            typical = float(data.encoder.space.squared_norm(states).mean())
            least = max(1e-6 * typical, train.least_norm(data.encoder.space), 1e-30)
            self.loss = replace(self.loss, least_norm=least)
