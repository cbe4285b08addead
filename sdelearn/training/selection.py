"""Validating the candidates of a run, and choosing among them."""

import math

import torch
from torch import nn

from sdelearn import deadline
from sdelearn.datamodules import FieldData
from sdelearn.datamodules.batches import Batch
from sdelearn.discovery import reassess
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.solvers.solve import Solver
from sdelearn.training.candidate import Candidate
from sdelearn.training.evaluation import Evaluation
from sdelearn.training.ranks import Ranks
from sdelearn.training.recipe import Recipe

_AS_GOOD_AS_EXACT = 1e-5


class Selection(nn.Module):
    """It is a module for the sake of its metrics; the candidates' weights are stored elsewhere.

    Attributes:
        leader: the name of the candidate whose best parameters are the model.
        errors: by candidate, the validation errors of its best parameters.
    """

    def __init__(self, candidates: dict[str, Candidate], leader: str, recipe: Recipe) -> None:
        super().__init__()
        self.candidates, self.leader, self.recipe = candidates, leader, recipe
        self.errors: dict[str, dict[str, float]] = {}
        self.validations = {name: Evaluation() for name in candidates}
        self.evaluations = nn.ModuleList(self.validations.values())

    @property
    def leading(self) -> Candidate:
        return self.candidates[self.leader]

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
                    solver = Solver.finer_than(candidate.schedule.best)
                    self.validations[name].update(candidate.best.eval(), on_device, data, solver)
                    candidate.best.train()
        self.errors = self._collect(list(self.candidates), ranks)
        fresh = {n: e for n, e in self.errors.items() if not self.candidates[n].schedule.history}
        self._review(fresh, data, ranks)

    def measure(self, batch: Batch, data: FieldData, fitting: bool) -> None:
        """During a fit, of the candidates as they are now; otherwise, of the model."""
        for name, candidate in (self.running if fitting else {self.leader: self.leading}).items():
            dynamics = candidate.dynamics if fitting else candidate.best
            solver = Solver.finer_than(candidate.schedule.best)
            self.validations[name].update(dynamics, batch, data, solver)

    def conclude(self, data: FieldData, ranks: Ranks, fitting: bool) -> dict[str, float]:
        """The values to log: the model's errors, and during a fit those of each candidate."""
        if not fitting:
            return self.validations[self.leader].collect()
        results = self._collect(list(self.running), ranks)
        self._review(results, data, ranks)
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

    def _review(self, results: dict[str, dict[str, float]], data: FieldData, ranks: Ranks) -> None:
        train = data.splits["train"].series
        noise = float(train.uncertainty.median())
        errors = {name: own.get("state_error", 0.0) for name, own in results.items()}
        least = min([self.leading.schedule.best, *errors.values()])
        for name, error in errors.items():
            candidate = self.candidates[name]
            if error < candidate.schedule.best:
                self.errors[name] = results[name]
            candidate.review(error, least, noise)
            settled = candidate.schedule.finished and not deadline.passed()
            if isinstance(candidate.best, EquationDynamics) and settled:
                reassess(candidate.best, train.to(ranks.strategy.root_device))
        self.leader = self._choose(int(data.splits["val"].series.valid[:, 1:].sum()))
        if self.leader == "operator" and least < _AS_GOOD_AS_EXACT and self.recipe.patience != 0:
            for candidate in self.running.values():
                if candidate.is_network:  # it can no longer win
                    candidate.schedule.enter("finished")

    def _choose(self, snapshots: int) -> str:
        """The candidate with the least validation error. A near tie goes to the equation.

        A network's least error is the luckiest of many, and an equation carries further. An
        error measured on n snapshots is itself uncertain by about 1/√(2n).
        """
        errors = {name: candidate.schedule.best for name, candidate in self.candidates.items()}
        tie = (1 + max(0.1, (2 * snapshots) ** -0.5)) * min(errors.values())
        if errors.get("operator", math.inf) < max(tie, _AS_GOOD_AS_EXACT):
            return "operator"
        return min(errors, key=errors.__getitem__)
