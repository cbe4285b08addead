"""The one LightningModule: a neural ODE on (c, β, x₀), or a stated experiment."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
from lightning.pytorch import LightningModule
from lightning.pytorch.trainer.states import TrainerFn
from lightning.pytorch.utilities import rank_zero_info
from numpy.typing import ArrayLike
from torch import Tensor, nn

from sdelearn import checkpoint
from sdelearn.datamodules import FieldData, FileData
from sdelearn.datamodules.base import NOT_FITTED
from sdelearn.datamodules.batches import Batch
from sdelearn.diagnostics import Diagnosis
from sdelearn.errors import InputError
from sdelearn.models.base import LearnedModel, Values, Where
from sdelearn.models.spectral import SpectralModel
from sdelearn.settings import plain_arguments
from sdelearn.training import devices, gradients, stored, supplied
from sdelearn.training.base import Training
from sdelearn.training.factory import TrainingFactory
from sdelearn.training.ranks import Ranks
from sdelearn.training.route import OWN_DATA
from sdelearn.training.schedule import may_be_last_step
from sdelearn.training.selection import ModelSelection
from sdelearn.training.spectral import SpectralTraining
from sdelearn.training.stated import StatedTraining


class SpectralODE(LightningModule):
    """Trains one or more right-hand sides side by side, and keeps the best on validation data.

    It takes its size from the data module of its first fit, or from a checkpoint. A stated
    experiment has no rivals. Each hook hands its work to a `Training` of the one or the other kind.
    """

    def __init__(
        self,
        *,
        dynamics: str | None = None,
        closure: nn.Module | None = None,
        known: str | None = None,
        terms: str | list[str] | None = None,
        boundary: str | list[str] | None = None,
        initial: str | None = None,
        observed: str | None = None,
        bounds: str | None = None,
        start: str | None = None,
        priors: str | None = None,
        derived: str | None = None,
        intervals: str | None = None,
        depth: int | None = None,
        width: int | None = None,
        activation: str | None = None,
        resnet: bool = False,
        dropout: float = 0.0,
        time_input: bool = False,
        coordinates: str | None = None,
        loss: str | None = None,
        penalty: float = 0.1,
        optimizer: str | None = None,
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
            dynamics: network, closure, or operator for an equation. If not given, a file gets
                whichever validates best, and a built-in problem the network.
            closure: A network of your own, from values at the nodes (batch, channel, *nodes) to
                rates (batch, field, *nodes). It is added to any known terms.
            known: Terms of the equation that are known, such as "u_xx" or "D*u_xx - u".
            terms: What else the equation may hold: any of library, kernel, integrals, source and
                neural. If not given, what the data demand.
            boundary: Conditions, such as "u = 1 at x = 0; u_x = -h*u at x = 2"; or their kind:
                dirichlet, neumann, robin, open, driven or periodic. Inferred if not given.
            initial: The start, such as "u = 0". If not given, the first snapshot.
            observed: What a sample is, such as "-D*u_x" or "u + offset[x]". By default, the field.
            bounds: Limits of named constants, such as "h > 0, 1 < m < 3".
            start: Where the fit of some of those constants starts, such as "K = 0.3".
            priors: What you know of some constants beforehand, such as "D = 0.2 +- 0.05".
            derived: Further constants to report with their errors, such as "alpha = D/v".
            intervals: profile or linear. If not given, profiles where linear ones would mislead.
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
            optimizer: gauss_newton, adam or sgd. If not given, the first; for a closure, adam.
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
        given = {name: value for name, value in locals().items() if name != "closure"}
        settings = plain_arguments(SpectralODE.__init__, given, "model")
        self.settings = settings = supplied.completed(settings, closure)
        self.save_hyperparameters(dict(settings), ignore="closure")
        self.closure: nn.Module | None
        vars(self)["closure"] = closure  # it becomes a submodule within its candidate
        self._factory = TrainingFactory(settings, closure)
        self.options = self._factory.options
        self.automatic_optimization = not self._factory.training_options.is_gauss_newton
        self.announce: Callable[[str], None] = rank_zero_info
        self.provenance: dict[str, Any] = {}
        self.errors: dict[str, float] = {}  # of the last test, by "split/name"
        self._work: Training[Any] | None = None
        self._expanded_data: FieldData | None = None  # data already found to need a basis
        self._renewed: object = None  # the fingerprint of the data that this fit has left behind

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
        """The module in a checkpoint, on the CPU. `kwargs` replace stored settings, or give
        the `closure`.

        Lightning's own method would import any class that the file names, so its further
        arguments have no effect here.
        """
        content = checkpoint.read(checkpoint_path)
        checkpoint.require_run(content, checkpoint_path)
        net = {name: kwargs[name] for name in kwargs.keys() & {"closure"}}
        with checkpoint.blaming(checkpoint_path):
            checkpoint.require_closure(content[checkpoint.KEY]["model"], net.get("closure"))
            settings = cls(**content[checkpoint.KEY]["settings"]["model"], **net).settings
        module = cls(**settings | kwargs)
        module.restore(content, checkpoint_path)
        return module

    def learned(self) -> LearnedModel:
        """A copy of the best model so far, on the CPU."""
        return self.work.model

    def spectral(self) -> SpectralModel:
        """As `learned`, for a model that is known to have a spectral basis."""
        return self.expanded.model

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
    def work(self) -> Training[Any]:
        """The training under way, to which each hook hands its work."""
        if self._work is None:
            raise InputError(NOT_FITTED)
        return self._work

    @property
    def stated(self) -> StatedTraining | None:
        """The training, if it is that of a stated experiment."""
        return self._work if isinstance(self._work, StatedTraining) else None

    @property
    def expanded(self) -> SpectralTraining:
        """The training, which must be one in a spectral basis."""
        if not isinstance(work := self.work, SpectralTraining):
            raise InputError("This model is a stated experiment, and has no spectral expansion.")
        return work

    @property
    def selection(self) -> ModelSelection:
        return self.expanded.selection

    @property
    def ranks(self) -> Ranks:
        return Ranks.of(self.trainer)

    @property
    def steps(self) -> int:
        """Training steps so far. A Trainer that only tests has counted none."""
        return self.work.steps

    def diagnosis(self, stage: str) -> Diagnosis:
        """The best model's forecasts of "val" or "test" data, which all callbacks share."""
        return self.expanded.diagnosis(self.data, stage)

    def prepare(self, data: FieldData, fitting: bool | None = None) -> None:
        """Bring the data into the form that the model needs, and refuse a bad statement."""
        if self._work is not None:
            if self.stated and not isinstance(data, FileData):
                raise InputError(OWN_DATA)
            self._work.prepare(data)
        elif not (self._fitting if fitting is None else fitting):
            return  # the model is still to come from a checkpoint
        elif data is not self._expanded_data and (stated := self._factory.on_elements(data)):
            self._take_on(stated, stored.provenance(data))
        else:
            self._expanded_data = data
            data.precompute()

    def setup(self, stage: str) -> None:
        devices.require_float64(self)
        data = self.data
        if stage == TrainerFn.FITTING and self._work is None:
            self._begin_in_basis(data)
        with self.ranks.patiently():
            self.prepare(data)
        self._renewed = None
        if self._is_new(data, self.provenance.get("fingerprint")):
            stored.require_steps(self.trainer)
            self._renew(data)

    def configure_optimizers(self) -> Any:
        return self.work.optimizers(self.ranks)

    def on_train_start(self) -> None:
        self.provenance = stored.provenance(self.data)
        self.work.begin(self.data, self.trainer, self.announce)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor | None:
        # From the position in the run, so that resuming needs no stored random state.
        random = np.random.default_rng([self.data.seed, self.current_epoch, batch_idx])
        seed, before = int(random.integers(2**31)), self.global_step
        if self.automatic_optimization:
            loss, logged = self.expanded.batch_loss(self.data, batch, self.ranks, seed)
            self.log_dict(logged, batch_size=1)
            return loss
        optimizers = self.optimizers()
        optimizers = optimizers if isinstance(optimizers, list) else [optimizers]
        self.log_dict(self.work.step(self.data, batch, optimizers, self.ranks, seed), batch_size=1)
        if self.global_step == before:  # ModelCheckpoint saves nothing until a step is counted
            optimizers[0].zero_grad()
            optimizers[0].step()
        return None

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        for candidate in self.trained.values() if self.automatic_optimization else ():
            gradients.rest_if_idle(candidate)

    def on_train_batch_end(self, *_: Any) -> None:
        if may_be_last_step(self.trainer):
            self.log_dict(self.work.finish(self.data, self.ranks), batch_size=1)

    def on_train_epoch_end(self) -> None:
        self.trainer.should_stop |= self.ranks.all(self.work.is_finished)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        if self.ranks.owns(batch_idx) and not self.trainer.sanity_checking:
            self.work.validate(self.data, batch, self._fitting)

    def on_validation_epoch_end(self) -> None:
        if not self.trainer.sanity_checking:
            errors = self.work.validation_errors(self.data, self.ranks, self._fitting)
            self.log_dict({f"val/{name}": error for name, error in errors.items()}, sync_dist=True)

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        self.work.test(self.data, batch, self.ranks.owns(batch_idx))

    def on_test_epoch_end(self) -> None:
        self.errors = self.work.test_errors()
        self.log_dict(self.errors, sync_dist=True)

    def predict_step(self, batch: Batch, batch_idx: int) -> dict[str, np.ndarray]:
        """The forecast of one test trajectory: its times, positions and fields, by name."""
        return self.work.predict(self.data, batch, batch_idx)

    def get_extra_state(self) -> dict[str, Any] | None:
        """The model's structure and provenance, so that a state dict loads into a fresh module."""
        return None if self._work is None else self._work.pack() | self.provenance

    def set_extra_state(self, state: dict[str, Any] | None) -> None:
        if state is not None:
            self._take_on(self._factory.from_state(state), stored.unpack_provenance(state))

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        stored.lift_model_entry(content, self.settings)

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        path = self.trainer.ckpt_path or "The checkpoint"
        if self._fitting:
            stored.check_resumption(content, self.settings, self.closure, path)
            if self.automatic_optimization:
                gradients.from_manual_optimisation(content)
        fingerprint = stored.fingerprint(content, path)
        if self._renewed is None or self._renewed != fingerprint:  # else `setup` has done it all
            self.restore(content, path)
            self.prepare(self.data)
            if not self._is_new(self.data, fingerprint):
                return
            self._renew(self.data)
        stored.forget_progress(content, self.state_dict())

    def restore(self, content: dict[str, Any], path: str | Path) -> None:
        """Load the model and the state of its training from a checkpoint's dictionary."""
        checkpoint.check_format(content, path)
        with checkpoint.blaming(path):
            self.load_state_dict(stored.state_dict(content))

    @property
    def _fitting(self) -> bool:
        return self.trainer.state.fn == TrainerFn.FITTING

    def _begin_in_basis(self, data: FieldData) -> None:
        """Choose the candidates on the first rank, so that all ranks train the same ones."""
        state = self.ranks.from_first(lambda: self._factory.initial_state(data, self.announce))
        self.set_extra_state(state)

    def _is_new(self, data: FieldData, fingerprint: object) -> bool:
        """Whether a fit resumes on other data. Format 1 has no fingerprint, so it cannot tell."""
        return self._fitting and fingerprint not in (None, data.fingerprint)

    def _renew(self, data: FieldData) -> None:
        """Start over on other data, and discard what was inferred from the old ones.

        A stated experiment begins at its constants, and a network at its weights. An equation or a
        closure, whose very form rests on the data, is sought afresh.
        """
        self._renewed, self.errors = self.provenance["fingerprint"], {}
        if self.stated:
            assert isinstance(data, FileData)
            self.stated.start(data)
        elif state := stored.networks_alone(self.work.pack()):
            self.set_extra_state(state | stored.provenance(data))
        else:
            self._work = self._expanded_data = None
            self.prepare(data)
            if self._work is None:
                self._begin_in_basis(data)
        self.prepare(data)
        self.provenance = stored.provenance(data)

    def _take_on(self, work: Training[Any], provenance: dict[str, Any]) -> None:
        self._work, self.provenance = work, provenance
        self.trained, self.metrics = work.trained.to(self.device), work.metrics.to(self.device)
