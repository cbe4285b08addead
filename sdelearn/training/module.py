"""The one LightningModule: a neural ODE on (c, β, x₀)."""

import copy
import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from lightning.pytorch import LightningModule
from torch import nn

from sdelearn import checkpoint
from sdelearn.datamodules import FieldData
from sdelearn.datamodules.batches import Batch
from sdelearn.discovery import EquationOptions, reassess
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.network import Architecture
from sdelearn.encoding.envelope import Envelope
from sdelearn.errors import InputError
from sdelearn.estimation.losses import Loss
from sdelearn.learned import LearnedModel
from sdelearn.solvers.solve import Solver
from sdelearn.training.candidate import Candidate
from sdelearn.training.evaluation import Evaluation
from sdelearn.training.model_options import ModelOptions
from sdelearn.training.ranks import Ranks
from sdelearn.training.recipe import Recipe

_AS_GOOD_AS_EXACT = 1e-5


class SpectralODE(LightningModule):
    """Trains one or more right-hand sides side by side, and keeps the best on validation data.

    Attributes:
        figures: the errors of the last test, by "split/name".
    """

    data: FieldData
    envelope: Envelope

    def __init__(
        self,
        *,
        dynamics: str | None = None,
        known: str | None = None,
        terms: str | None = None,
        boundary: str | None = None,
        depth: int | None = None,
        width: int | None = None,
        activation: str | None = None,
        resnet: bool = False,
        dropout: float = 0.0,
        time_input: bool = False,
        coordinates: str | None = None,
        loss: str = "full",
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
            boundary: The equation's conditions on bounded axes, such as dirichlet, neumann or
                periodic. Inferred if not given.
            depth: The network's hidden layers. If not given, as suits the coordinates.
            width: The units in each hidden layer. If not given, as suits the coordinates.
            activation: tanh, elu, relu, silu or gelu. If not given, as suits the coordinates.
            resnet: Add each hidden layer's input to its output, from the second on.
            dropout: The chance that a unit of the last hidden layer is silenced for a solve.
            time_input: Give the network t, for dynamics that depend on it.
            coordinates: What the network sees: reduced, stencil (periodic axes) or the paper's
                raw. If not given, whichever of the first two validates better.
            loss: full, whose gradient flows through the predicted frame, or detached.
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
        architecture = Architecture(depth, width, activation, resnet, dropout, time_input)
        self.options = ModelOptions(
            dynamics, EquationOptions(known, terms, boundary), coordinates, architecture
        )
        self.recipe = Recipe(
            optimizer,
            learning_rate,
            momentum,
            weight_decay,
            solver,
            substeps,
            adjoint,
            window,
            patience,
        )
        self.loss = Loss(loss, penalty)
        self.settings: dict[str, Any] = {"dynamics": dynamics, "coordinates": coordinates}
        self.settings |= {"known": known, "terms": terms, "boundary": boundary}
        self.settings |= asdict(architecture) | {"loss": loss, "penalty": penalty}
        self.settings |= asdict(self.recipe)
        self.figures: dict[str, float] = {}

    def build(
        self,
        data: FieldData,
        dynamics: dict[str, Dynamics] | None = None,
        envelope: Envelope | None = None,
    ) -> None:
        """Size the model for the data, afresh or around the parts of a checkpoint."""
        self.data = data
        train = data.splits["train"]
        states = train.series.states[train.series.valid]
        if not states.coefficients.any():
            raise InputError("The training data are zero everywhere. Check --data.fields.")
        typical = data.encoder.space.squared_norm(states[:: math.ceil(len(train.series) / 50)])
        self.loss = replace(self.loss, least_norm=max(1e-6 * float(typical.mean()), 1e-30))
        self.noise = float(train.series.uncertainty.median())
        if envelope is None:
            scores = train.score(0, train.series.states[0], data.encoder.space, data.units)
            floor = (scores.floor.sum() / scores.norm.sum()).sqrt().nan_to_num()
            envelope = Envelope.of(train.series, float(floor))
        self.envelope = envelope
        self.candidates = {
            name: Candidate(one, copy.deepcopy(one), self.recipe, self.loss)
            for name, one in (dynamics or self.options.initialise(data)).items()
        }
        self.validations = {name: Evaluation() for name in self.candidates}
        self.tests = {name: Evaluation() for name in data.splits if name != "val"}
        # Registered, so that they are saved and moved; the dicts above keep their types.
        self.trained = nn.ModuleDict(self.candidates)
        self.evaluations = nn.ModuleList([*self.validations.values(), *self.tests.values()])

    @property
    def leader(self) -> str:
        """The candidate with the least validation error. A near tie goes to the equation.

        A network's least error is the luckiest of many, and an equation carries further. An
        error measured on n snapshots is itself uncertain by about 1/√(2n).
        """
        errors = {name: candidate.schedule.best for name, candidate in self.candidates.items()}
        snapshots = int(self.data.splits["val"].series.valid[:, 1:].sum())
        tie = (1 + max(0.1, (2 * snapshots) ** -0.5)) * min(errors.values())
        if errors.get("operator", math.inf) < max(tie, _AS_GOOD_AS_EXACT):
            return "operator"
        return min(errors, key=errors.__getitem__)

    @property
    def ranks(self) -> Ranks:
        return Ranks(self.trainer.strategy, self.global_rank, self.trainer.world_size)

    def learned(self) -> LearnedModel:
        """A copy of the best model so far, on the CPU."""
        dynamics = checkpoint.unpack_dynamics(
            checkpoint.pack_dynamics(self.candidates[self.leader].best)
        )
        return LearnedModel(
            dynamics.eval(), self.data.encoder, self.data.units, self.data.labels, self.envelope
        )

    def configure_optimizers(self) -> Any:
        return [
            self.recipe.make_optimizer(c.dynamics, self.ranks.total)
            for c in self.candidates.values()
        ]

    def on_train_start(self) -> None:
        for candidate in self.candidates.values():
            candidate.minibatches = self.trainer.num_training_batches > 1

    def training_step(self, batch: Batch, batch_idx: int) -> None:
        optimizers = self.optimizers()
        optimizers = optimizers if isinstance(optimizers, list) else [optimizers]
        # From the position in the run, so that resuming needs no stored random state.
        seed = int(
            np.random.default_rng([self.data.seed, self.current_epoch, batch_idx]).integers(2**31)
        )
        for (name, candidate), optimizer in zip(self.candidates.items(), optimizers, strict=True):
            if not candidate.schedule.finished:
                loss = candidate.train_step(batch.series, optimizer, self.ranks, seed)
                if loss is not None:
                    self.log("train/loss" + self._suffix(name), loss, batch_size=1)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        if batch_idx % self.ranks.count == self.ranks.index:
            # A Gauss–Newton run validates every epoch, and samples cost as much as its steps.
            samples = not self.recipe.second_order or self.current_epoch % 8 == 0
            for name, candidate in self._running().items():
                # Measuring far more finely than the error itself would only take time.
                solver = Solver(tolerance=min(max(candidate.schedule.best / 300, 1e-8), 1e-5))
                self.validations[name].update(candidate.dynamics, batch, self.data, solver, samples)

    def on_validation_epoch_end(self) -> None:
        results = {name: self.validations[name].collect() for name in self._running()}
        errors = {name: figures.get("state_error", 0.0) for name, figures in results.items()}
        least = min([self.candidates[self.leader].schedule.best, *errors.values()])
        for name, figures in results.items():
            candidate = self.candidates[name]
            candidate.review(errors[name], least, self.noise)
            if isinstance(candidate.best, EquationDynamics) and candidate.schedule.finished:
                reassess(candidate.best, self.data.splits["train"].series.to(self.device))
            self.log_dict(
                {f"val/{key}{self._suffix(name)}": value for key, value in figures.items()}
            )
        self.log("val/best", least)
        if self.leader == "operator" and least < _AS_GOOD_AS_EXACT and self.recipe.patience != 0:
            for candidate in self._running().values():
                if candidate.is_network:  # it can no longer win
                    candidate.schedule.enter("finished")

    def on_train_epoch_end(self) -> None:
        self.trainer.should_stop |= not self._running()

    def test_step(self, batch: Batch, batch_idx: int) -> None:
        if batch_idx % self.ranks.count == self.ranks.index:
            self.tests[batch.split].update(
                self.candidates[self.leader].best, batch, self.data, Solver()
            )

    def on_test_epoch_end(self) -> None:
        self.figures = {
            f"{split}/{name}": value
            for split, evaluation in self.tests.items()
            for name, value in evaluation.collect().items()
            if name != "state_error"
        }
        self.log_dict(self.figures)

    def _running(self) -> dict[str, Candidate]:
        return {name: c for name, c in self.candidates.items() if not c.schedule.finished}

    def _suffix(self, name: str) -> str:
        return f"/{name}" if len(self.candidates) > 1 else ""
