"""Validating the candidates of a run, and choosing among them."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import torch
from torch import nn

from sdelearn import deadline
from sdelearn.datamodules import FieldData
from sdelearn.datamodules.batches import Batch
from sdelearn.diagnostics.paths import Paths
from sdelearn.discovery import EquationOptions, Progress
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.equation import constants_of
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.errors import DivergenceError, SdelearnWarning
from sdelearn.estimation.losses import Loss
from sdelearn.training.base import logged_constants
from sdelearn.training.calibration import calibrate
from sdelearn.training.candidate import Candidate
from sdelearn.training.closure import ClosureCandidate, is_series_approximation
from sdelearn.training.evaluation import Evaluation, forecast_error_share, visible_margin
from sdelearn.training.final_fit import refit_to_all_samples
from sdelearn.training.networks import COST_OF_A_RATE
from sdelearn.training.options import TrainingOptions
from sdelearn.training.ranks import Ranks
from sdelearn.training.stored import Leaderboard

_AS_GOOD_AS_EXACT = 1e-5  # a validation error below which a law needs no rival
_NEARLY_EXACT = 1e-3  # a network that starts below this error needs no closure as a rival
_GAIN_OF_TRAINING = 30  # a network seldom improves on its polynomial start by more than this factor
_FAIR_TRIAL = 3  # steps, in which a network makes most of its gains


class ModelSelection(nn.Module):
    """Validates the candidates and picks the leader. It is a module only to hold its metrics.

    Attributes:
        leader: the name of the candidate whose best parameters are the model.
        errors, paths: by candidate, the validation errors and forecasts of its best parameters.
        refitted: by candidate, the same law with its constants fitted to all samples.
    """

    def __init__(
        self,
        leaderboard: Leaderboard,
        training_options: TrainingOptions,
        loss: Loss,
        likelihood: bool,
    ) -> None:
        super().__init__()
        self.candidates = candidates = {
            name: ClosureCandidate(one, training_options, loss)
            if isinstance(one, ClosureDynamics)
            else Candidate(one, training_options, loss, likelihood)
            for name, one in leaderboard.candidates.items()
        }
        self.leader, self.training_options = leaderboard.leader, training_options
        self.refitted = dict(leaderboard.refitted)
        self.errors: dict[str, dict[str, float]] = {}
        self.paths: dict[str, Paths | None] = {}
        self.validations = {name: Evaluation() for name in candidates}
        self.evaluations = nn.ModuleList(self.validations.values())
        self._steps: Iterator[Progress] | None = None
        self._postponed = False  # for want of time, until the run is resumed

    @property
    def leading(self) -> Candidate:
        return self.candidates[self.leader]

    @property
    def model(self) -> Dynamics:
        return self.refitted.get(self.leader, self.leading.best)

    @property
    def outdone(self) -> EquationDynamics | None:
        """The best law, if a network leads."""
        law = self.refitted.get("operator", self._law)
        return law if self.leader != "operator" and isinstance(law, EquationDynamics) else None

    def tested(self, data: FieldData) -> Dynamics:
        """The dynamics to test: the model, or its fit to training data if it has seen the test."""
        return self.model if data.tests_unseen else self.leading.best

    def stored(self) -> Leaderboard:
        best = {name: candidate.best for name, candidate in self.candidates.items()}
        return Leaderboard(best, self.leader, self.refitted)

    def refit(self, data: FieldData, options: EquationOptions, ranks: Ranks) -> dict[str, float]:
        """One step of the equation's fit to all samples. Returns the values to log.

        A checkpoint holds only the number of steps. They depend on nothing else, so a resumed fit
        takes them again.
        """
        schedule, taken = self.candidates["operator"].schedule, 0
        if self._steps is None:
            self._steps, taken = self._final_fit(data, options, ranks), schedule.steps
        with ranks.in_step():
            progress = next(islice(self._steps, taken, None), None)
        if progress is None:
            self._steps = None
            return {}
        schedule.steps += 1
        return self.logged("operator", progress.dynamics, progress.loss, data)

    def logged(
        self, name: str, dynamics: Dynamics, loss: float, data: FieldData
    ) -> dict[str, float]:
        """After a candidate's step: its loss, and an equation's constants in the user's units."""
        values = {"train/loss" + self.suffix(name): loss}
        if isinstance(dynamics, EquationDynamics):
            values |= logged_constants(constants_of(dynamics, data.labels))
        return values

    def finish(self, data: FieldData, options: EquationOptions, ranks: Ranks) -> dict[str, float]:
        """Take all remaining steps of the fit to all samples. Returns the last values to log."""
        logged: dict[str, float] = {}
        while self._steps is not None:
            logged = self.refit(data, options, ranks) or logged
        return logged

    def _final_fit(
        self, data: FieldData, options: EquationOptions, ranks: Ranks
    ) -> Iterator[Progress]:
        """Yield the steps of the fit to all samples, which replaces the model once it ends."""
        law, device = self._law, ranks.strategy.root_device
        assert law is not None
        try:
            if law.verdict.found or len(self.candidates) == 1:
                whole = replace(data.whole_encoded().to(device), margins=law.margins)
                refitted = yield from refit_to_all_samples(law, whole, data, options, ranks.share)
                errors = self.errors.get("operator", {})
                calibrate(refitted, errors, len(data.splits["val"].series))
                refitted.candidates = refitted.candidates or law.candidates
                self.refitted["operator"] = refitted
        except (DivergenceError, deadline.OutOfTimeError) as error:
            self._postponed = isinstance(error, deadline.OutOfTimeError)
            cause = "ran out of time" if self._postponed else "blew up"
            message = f"The fit to all samples {cause}, so the constants rest on the training data."
            warnings.warn(message, SdelearnWarning, stacklevel=2)
        if not self._postponed:
            self.candidates["operator"].schedule.enter("finished")

    @property
    def running(self) -> dict[str, Candidate]:
        """The candidates that still take steps.

        Networks wait for a closure, which is quicker and may leave them nothing to learn.
        """
        waiting = self._closure is not None and not self._closure.schedule.finished
        return {
            name: one
            for name, one in self.candidates.items()
            if not (one.schedule.finished or (one.by_likelihood and self._postponed))
            if not (waiting and one.is_network)
        }

    @property
    def _closure(self) -> ClosureCandidate | None:
        own = self.candidates.get("closure")
        return own if isinstance(own, ClosureCandidate) else None

    @property
    def _changing(self) -> dict[str, Candidate]:
        """The candidates to validate, which excludes a fit to all samples: it has seen the data."""
        own = {name: one for name, one in self.running.items() if not one.by_likelihood}
        closure = self._closure
        return own | {"closure": closure} if closure and closure.schedule.best == math.inf else own

    def suffix(self, name: str) -> str:
        """The suffix that tells a candidate's logged values from the others'."""
        return f"/{name}" if len(self.candidates) > 1 else ""

    @torch.no_grad()
    def begin(self, data: FieldData, ranks: Ranks) -> None:
        """Validate what each candidate starts from, or the best that a resumed one has had."""
        self._steps, self._postponed = None, False
        for number, batch in enumerate(data.val_dataloader()):
            if ranks.owns(number):
                for name, candidate in self.candidates.items():
                    on_device = batch.to(ranks.strategy.root_device)
                    expected = candidate.schedule.best
                    self.validations[name].update(candidate.best.eval(), on_device, data, expected)
                    candidate.best.train()
        self.errors = self._collect(list(self.candidates), ranks)
        self.paths = {name: validation.paths for name, validation in self.validations.items()}
        fresh = {n: e for n, e in self.errors.items() if not self.candidates[n].schedule.history}
        self._review(fresh, data)
        if closure := self._closure:
            networks = [one.schedule.best for one in self.candidates.values() if one.is_network]
            closure.begin(data, ranks, unasked=bool(networks))
            if min(networks, default=math.inf) < _NEARLY_EXACT and not closure.schedule.steps:
                closure.schedule.enter("finished")

    def measure(self, batch: Batch, data: FieldData, fitting: bool) -> None:
        """Score a validation batch: the changing candidates during a fit, else the model."""
        for name, candidate in (self._changing if fitting else {self.leader: self.leading}).items():
            dynamics = candidate.dynamics if fitting else candidate.best
            self.validations[name].update(dynamics, batch, data, candidate.schedule.best)

    def conclude(self, data: FieldData, ranks: Ranks, fitting: bool) -> dict[str, float]:
        """The values to log: the model's errors, and during a fit those of each candidate."""
        if not fitting:
            self.paths = {}  # these may be other data
            return self.validations[self.leader].collect()
        results = self._collect(list(self._changing), ranks)
        self._review(results, data)
        logged = {"relative_l2": math.inf} | self.errors.get(self.leader, {})
        for name, errors in results.items():
            own = errors if self.suffix(name) else {"state_error": errors.get("state_error", 0.0)}
            logged |= {key + self.suffix(name): error for key, error in own.items()}
        return logged | {"best": min(c.schedule.best for c in self.candidates.values())}

    def _collect(self, names: list[str], ranks: Ranks) -> dict[str, dict[str, float]]:
        """The validation errors by candidate, except any that the time limit cut short.

        Those cover only the start of a forecast, and so would be too low.
        """
        whole = [ranks.all(self.validations[name].whole) for name in names]
        results = {name: self.validations[name].collect() for name in names}
        return {name: results[name] for name, kept in zip(names, whole, strict=True) if kept}

    def _review(self, results: dict[str, dict[str, float]], data: FieldData) -> None:
        noise = float(data.splits["train"].series.uncertainty.median())
        errors = {name: own.get("state_error", 0.0) for name, own in results.items()}
        least = min([self.leading.schedule.best, *errors.values()])
        for name, error in errors.items():
            candidate = self.candidates[name]
            improved = error < candidate.schedule.best
            candidate.review(error, least, noise)
            if improved:
                self.errors[name], self.paths[name] = results[name], self.validations[name].paths
                calibrate(candidate.best, results[name], len(data.splits["val"].series))
        self.leader = self._choose(visible_margin(data))
        if (closure := self._closure) and closure.refitted:
            self.refitted["closure"] = closure.refitted
        settled = least < _AS_GOOD_AS_EXACT or self._explains()
        steps = max(c.schedule.steps * c.is_network for c in self.candidates.values())
        settled |= steps >= _FAIR_TRIAL and self._chaos_defeats_all()
        settled = (self.leader == "operator" and settled) or self._closure_is_out_of_reach()
        if settled and self.training_options.patience != 0:
            for candidate in self.candidates.values():
                if candidate.is_network and not candidate.schedule.finished:  # it can no longer win
                    candidate.schedule.enter("finished")

    def _closure_is_out_of_reach(self) -> bool:
        """Whether the closure leaves only noise, or leads by more than training gains a network."""
        if (closure := self._closure) is None:
            return False
        networks = (one.schedule.best for one in self.candidates.values() if one.is_network)
        lead = min(networks, default=math.inf) / max(closure.schedule.best, _AS_GOOD_AS_EXACT)
        return closure.leaves_noise or lead > _GAIN_OF_TRAINING

    def _choose(self, margin: float) -> str:
        """The name of the candidate with the least validation error, with these exceptions.

        An equation that explains the data wins outright, and a rejected one loses to a network. A
        near tie goes to the equation, since a network's least error is the luckiest of many, and an
        equation extrapolates better. So does a closure, which comes next in a near tie; or first if
        it leaves only noise or the law is a series approximation.
        """
        errors = {name: candidate.schedule.best for name, candidate in self.candidates.items()}
        if "second_order_start" in errors:
            errors["second_order_start"] *= COST_OF_A_RATE
        if self._explains() or self._chaos_defeats_all():
            return "operator"
        forecasting = [name for name, own in self.errors.items() if forecast_error_share(own) < 1]
        if self._law and not self._law.verdict.found and set(forecasting) - {"operator"}:
            del errors["operator"]
        tie = margin * min(errors.values())
        closed = self._closure is not None and self._closure.leaves_noise
        if errors.get("closure", math.inf) < tie and (closed or is_series_approximation(self._law)):
            return "closure"
        if errors.get("operator", math.inf) < max(tie, _AS_GOOD_AS_EXACT):
            return "operator"
        if errors.get("closure", math.inf) < tie or closed:
            return "closure"
        return min(errors, key=errors.__getitem__)

    @property
    def _law(self) -> EquationDynamics | None:
        """The equation as the training data left it: test data have no say in the choice."""
        law = getattr(self.candidates.get("operator"), "best", None)
        return law if isinstance(law, EquationDynamics) else None

    def _chaos_defeats_all(self) -> bool:
        """Whether chaos, and no fault of the law, keeps every model from following validation."""
        lost = all(forecast_error_share(errors) > HOPELESS for errors in self.errors.values())
        return lost and self._law is not None and self._law.leaves_little

    def _explains(self) -> bool:
        """Whether an equation leaves little but noise, and validates no worse than no change."""
        if (law := self._law) is None or (self._closure and not law.verdict.leaves_only_noise):
            return False
        if law.is_second_order:
            # It needs a starting rate, so it gives way to a model that does better without one.
            others = [c for c in self.candidates.values() if not c.best.is_second_order]
            if any(c.schedule.best < self.candidates["operator"].schedule.best for c in others):
                return False
        errors = self.errors.get("operator", {})
        forecasts = errors.get("relative_l2", math.inf) <= errors.get("persistence", 0)
        return law.leaves_little and forecasts
