"""One right-hand side in training, with the best parameters that it has had."""

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import torch
from lightning.pytorch.core.optimizer import LightningOptimizer
from torch import Tensor, nn

from sdelearn import deadline
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.network import NetworkDynamics
from sdelearn.dynamics.network.coordinates import ReducedCoordinates
from sdelearn.dynamics.supplied import SuppliedDynamics
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.estimate import minimise
from sdelearn.estimation.free_starts import FreeStarts
from sdelearn.estimation.linearisation import MAX_ROWS, Linearisation, by_differences, by_layers
from sdelearn.estimation.losses import Loss
from sdelearn.estimation.sample_shooting import SampledSeries, SampleShooting
from sdelearn.estimation.shooting import Shooting
from sdelearn.estimation.shooting_loss import ShootingLoss
from sdelearn.solvers.solve import FIXED_METHODS, Solver
from sdelearn.training.options import TrainingOptions
from sdelearn.training.ranks import Ranks
from sdelearn.training.schedule import Schedule

_LONG_WINDOW = 10  # intervals in a training forecast, over which noise averages out
_MOST_SUBSTEPS = 64  # the most solver steps between two snapshots
_EQUATION_STEPS = 800  # solver steps over all windows of one training step of an equation
_EXACT_EQUATION = 5e-6  # an equation stops at this validation error, which no printed digit shows
_MOST_NUMBERS = 12_000_000  # that backpropagation through a step may hold for each solver stage
_SMALL_STEP_EXAMPLES = 6000  # applications of the network to the windows' first states
_SMALL_STEP_ROWS = 1500  # of the Jacobian in such a step
_SUPPLIED_INTERVALS = 32  # in a step of a user's network: Adam gains most from many cheap steps


class Candidate(nn.Module):
    """
    Attributes:
        best: a twin of `dynamics` that keeps its best parameters.
        by_likelihood: whether this is an equation that takes no steps on the paper's losses.
        snapshots: gives the training samples, if a network is to end on their likelihood.
        summed_loss, slopes: the last batch's loss, and this rank's part of its gradient.
        whole_batches: whether the user has chosen the size of a batch.
    """

    def __init__(
        self, dynamics: Dynamics, training_options: TrainingOptions, loss: Loss, likelihood: bool
    ) -> None:
        super().__init__()
        self.dynamics, self.best = dynamics, copy.deepcopy(dynamics).requires_grad_(False)
        self.by_likelihood = likelihood and isinstance(dynamics, EquationDynamics)
        self.training_options, self.loss = training_options, loss
        self.is_network = isinstance(dynamics, NetworkDynamics)
        self.sites = dynamics.coordinates.sites if isinstance(dynamics, NetworkDynamics) else 1
        self._is_supplied = isinstance(dynamics, SuppliedDynamics)
        self.minibatches = self.whole_batches = False
        self.summed_loss, self.slopes = 0.0, dict[Tensor, Tensor]()
        self.snapshots: Callable[[], EncodedData] | None = None
        # Training moves on unless `patience` steps bring the error down to `gain` times itself.
        if training_options.is_gauss_newton:
            # An equation or a polynomial starts close, and soon converges.
            from_zero = isinstance(dynamics, NetworkDynamics) and dynamics.polynomial is None
            patience, gain = (10, 0.6) if from_zero else (2, 0.9)
        else:
            patience, gain = 500, 0.98
        patience = patience if training_options.patience is None else training_options.patience
        self.schedule = Schedule(
            patience, gain, training_options.substeps or getattr(dynamics, "substeps", 1)
        )

    @property
    def _small_steps(self) -> bool:
        """Whether to take many small steps with tempered errors, as suits a stencil on minibatches.

        They would cost a network on the whole state accuracy and time.
        """
        return self.minibatches and self.training_options.is_gauss_newton and self.sites > 1

    @property
    def _free_starts(self) -> bool:
        """Whether the windows' starts are fitted too: on noisy data, in reduced coordinates."""
        reduced = isinstance(getattr(self.dynamics, "coordinates", None), ReducedCoordinates)
        return (
            reduced and self.training_options.is_gauss_newton and self.schedule.stage == "windows"
        )

    @cached_property
    def _sampled(self) -> SampledSeries | None:
        """The samples for a network's likelihood; None if they would add nothing to the states.

        Samples say nothing of a hidden rate, and without noise no more than their states.
        """
        network = self.dynamics
        assert isinstance(network, NetworkDynamics)
        noisy = network.uncertainty and not network.uncertainty.noise.is_clean
        if self.snapshots is None or network.is_second_order or not noisy:
            return None
        snapshots = self.snapshots().to(next(network.parameters()).device)
        if len(snapshots.records) < len(snapshots.series):  # too many were drawn to keep
            return None
        return SampledSeries.of(snapshots, network, self.loss.penalty)

    def get_extra_state(self) -> dict[str, Any]:
        return asdict(self.schedule)

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.schedule = Schedule(**state)

    def train_step(
        self, series: StateSeries, optimizer: LightningOptimizer | None, ranks: Ranks, seed: int
    ) -> float | None:
        """One step on a batch that all ranks hold. Returns the mean loss, if it moves.

        Without a Gauss–Newton optimizer it only sets `slopes`, for Lightning to step by.
        """
        self.slopes = {}
        try:
            with ranks.in_step():
                return self._step(series, optimizer, ranks, seed)
        except deadline.OutOfTimeError:
            self.dynamics.load_state_dict(self.best.state_dict())
            return None

    def _step(
        self, series: StateSeries, optimizer: LightningOptimizer | None, ranks: Ranks, seed: int
    ) -> float | None:
        self.schedule.steps += 1
        if not any(parameter.numel() for parameter in self.dynamics.parameters()):
            return None
        unresolved = self.schedule.best < Solver.finer_than(math.inf).tolerance
        if self.is_network and self.schedule.steps == 1 and unresolved:
            return None  # the first validation is too coarse to tell whether a start is exact
        draws = torch.Generator().manual_seed(seed)
        windows = self._windows(series, draws)
        if self.training_options.substeps is None and self.training_options.solver in FIXED_METHODS:
            self._refine_substeps(windows, ranks)
        own = windows[ranks.index :: ranks.count]
        shooting = Shooting(
            self.dynamics,
            own if len(own) else windows[:1],
            self.loss,
            self._solver(),
            seed + ranks.index,
            float(len(own) > 0),
        )
        if optimizer is not None:
            total = self._gauss_newton_step(shooting, optimizer, ranks, draws)
        else:
            total = self.summed_loss = self._differentiate(shooting, ranks)
        return None if total is None else total / int(windows.valid[:, 1:].sum())

    def review(self, error: float, leader: float, noise: float) -> None:
        """Take a validation error, and move on through the schedule if it is time."""
        schedule = self.schedule
        if schedule.record(error):
            self.best.load_state_dict(self.dynamics.state_dict())
            if schedule.steps and not (self.is_network or self._is_supplied or self.by_likelihood):
                self.best.uncertainty = None  # it belonged to other constants
        if self.by_likelihood:
            return
        if self._settled() or schedule.satisfied_by(leader) or schedule.outrun_by(leader):
            schedule.enter("finished")
        elif schedule.stalled:
            if math.isfinite(schedule.best):
                self.dynamics.load_state_dict(self.best.state_dict())
            schedule.enter(self._next_stage(noise))

    def _next_stage(self, noise: float) -> str:
        if self.schedule.stage != "intervals":
            return "finished"
        # Longer windows help once the noise is a tenth of the error.
        if self.training_options.window is None and noise > self.schedule.best / 10:
            return "windows"
        # Undamped steps would only fit the scatter between minibatches.
        polishable = (
            self.is_network and self.training_options.is_gauss_newton and not self.minibatches
        )
        return "head" if polishable else "finished"

    def _settled(self) -> bool:
        """Whether this is an equation that further steps cannot usefully improve."""
        if not isinstance(self.best, EquationDynamics) or not self.schedule.patience:
            return False
        verdict, schedule = self.best.verdict, self.schedule
        stalled = verdict.leaves_only_noise and schedule.stalled
        return verdict.final or stalled or schedule.best < _EXACT_EQUATION

    def _solver(self, refinement: int = 1) -> Solver:
        # 1e-6 for the worst trajectory is about torchdiffeq's default of 1e-7 for the average.
        return Solver(
            self.training_options.solver,
            refinement * self.schedule.substeps,
            1e-6,
            self.training_options.adjoint,
        )

    def _windows(self, series: StateSeries, draws: torch.Generator) -> StateSeries:
        length = self.training_options.window or (
            _LONG_WINDOW if self.schedule.stage == "windows" else 1
        )
        if isinstance(self.dynamics, NetworkDynamics):
            series = self.dynamics.completed(series)
        windows = series.windows(length)
        calls = (windows.times.shape[1] - 1) * self.schedule.substeps
        room = max(8, _MOST_NUMBERS // (calls * self.dynamics.footprint))
        if self._is_supplied:
            few = max(8, _SUPPLIED_INTERVALS // (windows.times.shape[1] - 1))
            room = len(windows) if self.whole_batches else min(room, few)
        elif not self.is_network:  # a few constants need few windows
            room = min(room, max(24, _EQUATION_STEPS // calls))
        elif self._small_steps:
            room = min(room, max(8, _SMALL_STEP_EXAMPLES // self.sites))
        elif isinstance(self.dynamics, NetworkDynamics) and self._free_starts:
            slopes = self.dynamics.coordinates.outputs * windows.states[0].coefficients.numel()
            room = min(room, max(8, _MOST_NUMBERS // slopes))
            if self._sampled is not None:  # as many as the batch has
                windows, room = self._sampled.windows(length), min(room, len(windows))
        if len(windows) > room:
            windows = windows[torch.randperm(len(windows), generator=draws)[:room]]
        if self.is_network:  # the loss compares frames too
            windows = replace(windows, states=self.dynamics.enter(windows.states))
        return windows

    @torch.no_grad()
    def _refine_substeps(self, windows: StateSeries, ranks: Ranks) -> None:
        """Keep the integrator's error below the model's, or the model would learn to cancel it."""
        # With first-order optimizers, steps are many and cheap, so only every 50th is checked.
        if not self.training_options.is_gauss_newton and self.schedule.steps % 50 != 1:
            return
        longest = windows.times.diff().amax(1).argsort(descending=True, stable=True)
        chosen = torch.cat([longest[:4], longest[:: math.ceil(len(longest) / 28)]])
        coarse = Shooting(self.dynamics, windows[chosen], self.loss, self._solver())
        space = self.dynamics.space
        while self.schedule.substeps < _MOST_SUBSTEPS:
            try:
                rough = replace(coarse, solver=self._solver()).predict()
                fine = replace(coarse, solver=self._solver(2)).predict()
                integrator = (coarse.weights * self.loss.misfit(space, rough, fine)).sum()
                model = (coarse.weights * self.loss.misfit(space, fine, coarse.targets)).sum()
                enough = bool(integrator <= (0.1 * model).clamp(min=1e-15))
            except DivergenceError:
                enough = False
            if ranks.all(enough):
                return
            self.schedule.substeps += math.ceil(self.schedule.substeps / 2)

    def _gauss_newton_step(
        self,
        shooting: Shooting,
        optimizer: LightningOptimizer,
        ranks: Ranks,
        draws: torch.Generator,
    ) -> float | None:
        local: Linearisation | None
        if self._small_steps:
            shooting = shooting.tempered(ranks.total)
        try:
            if isinstance(self.dynamics, NetworkDynamics):
                if self._free_starts:
                    kind = FreeStarts if self._sampled is None else SampleShooting
                    shooting = kind.of(shooting, self.dynamics.coordinates.directions())
                rows = _SMALL_STEP_ROWS if self._small_steps else MAX_ROWS
                local = by_layers(shooting, self.schedule.stage == "head", ranks.count, draws, rows)
            else:
                local = by_differences(shooting)
        except DivergenceError:
            local = None
        if ranks.all(local is not None) and local is not None:
            if self.is_network:
                return float(optimizer.step(lambda: (shooting, local), remember=self.minibatches))
            with suppress(DivergenceError):
                reached = minimise(ShootingLoss.of(shooting, local, ranks.total), 1).objective
                self.dynamics.load_state_dict(reached.dynamics.state_dict())
                return reached.loss
        # Parameters that suited other windows blow up on these.
        self.dynamics.load_state_dict(self.best.state_dict())
        return None

    def _differentiate(self, shooting: Shooting, ranks: Ranks) -> float:
        parameters = [one for one in self.dynamics.parameters() if one.requires_grad]
        try:
            loss = shooting.total(shooting.predict())
            slopes = torch.autograd.grad(loss, parameters, materialize_grads=True)
            finite = all(slope.isfinite().all() for slope in slopes)
        except (DivergenceError, AssertionError):  # the adjoint's own solve fails by assertion
            finite = False
        own = loss.detach() if finite else shooting.windows.times.new_tensor(math.nan)
        if not math.isfinite(total := float(ranks.total(own))):
            remedy = "use the default --model.optimizer gauss_newton"
            remedy = "set --trainer.gradient_clip_val" if self._is_supplied else remedy
            raise DivergenceError(
                f"Training diverged at step {self.schedule.steps}. Lower --model.learning_rate "
                f"or --data.batch_size, or {remedy}. "
                "The last good checkpoint is intact."
            )
        # DDP takes the mean over ranks, of what must be summed.
        pairs = zip(parameters, slopes, strict=True)
        self.slopes = {parameter: ranks.count * slope for parameter, slope in pairs}
        return total
