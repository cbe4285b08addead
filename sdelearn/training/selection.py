"""Validating the candidates of a run, and choosing among them."""

import math
import warnings
from contextlib import suppress
from dataclasses import replace

import torch
from scipy.special import stdtrit
from torch import nn

from sdelearn import deadline
from sdelearn.datamodules import FieldData
from sdelearn.datamodules.batches import Batch
from sdelearn.datamodules.partition import FAR_MORE
from sdelearn.diagnostics.paths import Paths
from sdelearn.discovery import EquationOptions, identify, refit
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.estimates import NORMAL_95
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.errors import DivergenceError, SdelearnWarning
from sdelearn.estimation.expansion import Expansion
from sdelearn.estimation.losses import Loss
from sdelearn.estimation.sharing import Share
from sdelearn.training.candidate import Candidate
from sdelearn.training.evaluation import Evaluation, missed_share
from sdelearn.training.networks import COST_OF_A_RATE
from sdelearn.training.ranks import Ranks
from sdelearn.training.recipe import Recipe
from sdelearn.training.stored import Standing

_AS_GOOD_AS_EXACT = 1e-5
_FAIR_TRIAL = 3  # steps, in which a network makes most of its gains


class Selection(nn.Module):
    """It is a module for the sake of its metrics; the candidates' weights are stored elsewhere.

    Attributes:
        leader: the name of the candidate whose best parameters are the model.
        errors, paths: by candidate, the validation errors and forecasts of its best parameters.
        refitted: by candidate, the same law with its constants fitted to all samples.
    """

    def __init__(self, standing: Standing, recipe: Recipe, loss: Loss, likelihood: bool) -> None:
        super().__init__()
        self.candidates = candidates = {
            name: Candidate(one, recipe, loss, likelihood)
            for name, one in standing.candidates.items()
        }
        self.leader, self.recipe = standing.leader, recipe
        self.refitted = {} if standing.refitted is None else {"operator": standing.refitted}
        self.errors: dict[str, dict[str, float]] = {}
        self.paths: dict[str, Paths | None] = {}
        self.validations = {name: Evaluation() for name in candidates}
        self.evaluations = nn.ModuleList(self.validations.values())

    @property
    def leading(self) -> Candidate:
        return self.candidates[self.leader]

    @property
    def model(self) -> Dynamics:
        return self.refitted.get(self.leader, self.leading.best)

    def tested(self, data: FieldData) -> Dynamics:
        """The model, unless it has seen the test data."""
        return self.model if data.tests_unseen else self.leading.best

    def stored(self) -> Standing:
        best = {name: candidate.best for name, candidate in self.candidates.items()}
        return Standing(best, self.leader, self.refitted.get("operator"))

    def refit(self, data: FieldData, options: EquationOptions, ranks: Ranks) -> float | None:
        """The equation's one training step: its likelihood, maximised on all samples.

        Returns the deviance a sample.
        """
        candidate = self.candidates["operator"]
        law, device = candidate.best, ranks.strategy.root_device
        assert isinstance(law, EquationDynamics)
        candidate.schedule.enter("finished")
        if not law.verdict.found and len(self.candidates) > 1:
            return None
        try:
            with ranks.in_step():
                whole = replace(data.whole_expansion().to(device), margins=law.margins)
                refitted, loss = _on_all_samples(law, whole, data, options, ranks.share)
        except (DivergenceError, deadline.OutOfTimeError) as error:
            cause = "blew up" if isinstance(error, DivergenceError) else "ran out of time"
            message = f"The fit to all samples {cause}, so the constants rest on the training data."
            warnings.warn(message, SdelearnWarning, stacklevel=2)
            return None
        self.refitted["operator"] = refitted
        _calibrate(refitted, self.errors.get("operator", {}), len(data.splits["val"].series))
        return loss

    @property
    def running(self) -> dict[str, Candidate]:
        return {name: c for name, c in self.candidates.items() if not c.schedule.finished}

    def suffix(self, name: str) -> str:
        """What tells a candidate's logged values from the others'."""
        return f"/{name}" if len(self.candidates) > 1 else ""

    @torch.no_grad()
    def begin(self, data: FieldData, ranks: Ranks) -> None:
        """Validate what each candidate starts from, or the best that a resumed one has had."""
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

    def measure(self, batch: Batch, data: FieldData, fitting: bool) -> None:
        """During a fit, of the candidates as they are now; otherwise, of the model."""
        for name, candidate in (self.running if fitting else {self.leader: self.leading}).items():
            dynamics = candidate.dynamics if fitting else candidate.best
            self.validations[name].update(dynamics, batch, data, candidate.schedule.best)

    def conclude(self, data: FieldData, ranks: Ranks, fitting: bool) -> dict[str, float]:
        """The values to log: the model's errors, and during a fit those of each candidate."""
        if not fitting:
            self.paths = {}  # these may be other data
            return self.validations[self.leader].collect()
        results = self._collect(list(self.running), ranks)
        self._review(results, data)
        logged = {"relative_l2": math.inf} | self.errors.get(self.leader, {})
        for name, errors in results.items():
            own = errors if self.suffix(name) else {"state_error": errors.get("state_error", 0.0)}
            logged |= {key + self.suffix(name): error for key, error in own.items()}
        return logged | {"best": min(c.schedule.best for c in self.candidates.values())}

    def _collect(self, names: list[str], ranks: Ranks) -> dict[str, dict[str, float]]:
        """Less those that the time limit cut short, whose errors would flatter them."""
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
                _calibrate(candidate.best, results[name], len(data.splits["val"].series))
        self.leader = self._choose(int(data.splits["val"].series.valid[:, 1:].sum()))
        settled = least < _AS_GOOD_AS_EXACT or self._explains()
        steps = max(candidate.schedule.steps for candidate in self.candidates.values())
        settled |= steps >= _FAIR_TRIAL and self._all_are_lost()
        if self.leader == "operator" and settled and self.recipe.patience != 0:
            for candidate in self.running.values():
                if candidate.is_network:  # it can no longer win
                    candidate.schedule.enter("finished")

    def _choose(self, snapshots: int) -> str:
        """The candidate with the least validation error. A near tie goes to the equation,
        and an equation that explains the data wins outright. A rejected one loses to a network.

        A network's least error is the luckiest of many, and an equation carries further. An
        error measured on n snapshots is itself uncertain by about 1/√(2n).
        """
        errors = {name: candidate.schedule.best for name, candidate in self.candidates.items()}
        if "second_order_start" in errors:
            errors["second_order_start"] *= COST_OF_A_RATE
        if self._explains() or self._all_are_lost():
            return "operator"
        forecasting = [name for name, own in self.errors.items() if missed_share(own) < 1]
        if self._law and not self._law.verdict.found and set(forecasting) - {"operator"}:
            del errors["operator"]
        tie = (1 + max(0.1, (2 * snapshots) ** -0.5)) * min(errors.values())
        if errors.get("operator", math.inf) < max(tie, _AS_GOOD_AS_EXACT):
            return "operator"
        return min(errors, key=errors.__getitem__)

    @property
    def _law(self) -> EquationDynamics | None:
        """The equation as the training data left it: test data have no say in the choice."""
        law = getattr(self.candidates.get("operator"), "best", None)
        return law if isinstance(law, EquationDynamics) else None

    def _all_are_lost(self) -> bool:
        """Whether chaos, and no fault of the law, keeps every model from following validation."""
        lost = all(missed_share(errors) > HOPELESS for errors in self.errors.values())
        return lost and self._law is not None and self._law.leaves_little

    def _explains(self) -> bool:
        """Whether an equation leaves little but noise, and validates no worse than no change."""
        if (law := self._law) is None:
            return False
        if law.is_second_order:
            # It needs a starting rate, so it gives way to a model that does better without one.
            others = [c for c in self.candidates.values() if not c.best.is_second_order]
            if any(c.schedule.best < self.candidates["operator"].schedule.best for c in others):
                return False
        errors = self.errors.get("operator", {})
        forecasts = errors.get("relative_l2", math.inf) <= errors.get("persistence", 0)
        return law.leaves_little and forecasts


def _on_all_samples(
    law: EquationDynamics, whole: Expansion, data: FieldData, options: EquationOptions, share: Share
) -> tuple[EquationDynamics, float]:
    """The search is repeated if they are far more than it saw, or if they refute what it found."""

    def searched_again() -> tuple[EquationDynamics, float]:
        found = identify(whole, data.labels, options, any_order=False, earlier=law)
        return refit(found.dynamics, whole, options, share)

    seen, there = (one.valid[:, 1:].sum() for one in (data.splits["train"].series, whole.series))
    if law.verdict.by_weak_form or (there >= FAR_MORE * seen and not whole.is_clean):
        return searched_again()
    refitted, loss = refit(law, whole, options, share)
    has_choices = "library" in options.parts or law.conditions
    if has_choices and law.verdict.exact and not refitted.verdict.exact:
        with suppress(DivergenceError, deadline.OutOfTimeError):
            if (other := searched_again())[0].verdict.exact:
                return other
    return refitted, loss


def _calibrate(dynamics: Dynamics, errors: dict[str, float], runs: int) -> None:
    """A model that leaves structure, or has a driven end, is as far off as on validation."""
    if dynamics.uncertainty is None:
        return
    if not isinstance(dynamics, EquationDynamics):
        # Student's t, since a few runs measure that error poorly.
        widening = float(stdtrit(max(2, runs), 0.975)) / NORMAL_95
        dynamics.uncertainty = replace(dynamics.uncertainty, missed=widening * missed_share(errors))
    elif not (dynamics.verdict.exact and all(end.holds for end in dynamics.conditions)):
        missed = max(dynamics.uncertainty.missed, missed_share(errors))
        dynamics.uncertainty = replace(dynamics.uncertainty, missed=missed)
