"""The training that a module's settings ask for: begun on data, or taken up from a stored state."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

from torch import nn

from sdelearn import checkpoint
from sdelearn.datamodules import FieldData, FileData
from sdelearn.datamodules.partition import until
from sdelearn.discovery import EquationOptions
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.network import Architecture
from sdelearn.errors import InputError
from sdelearn.estimation.losses import Loss
from sdelearn.models.source import FitSource
from sdelearn.models.spectral import SpectralModel
from sdelearn.models.stated import StatedModel
from sdelearn.training import stored, supplied
from sdelearn.training.base import Training
from sdelearn.training.model_options import ModelOptions
from sdelearn.training.options import TrainingOptions
from sdelearn.training.route import Route
from sdelearn.training.selection import ModelSelection
from sdelearn.training.spectral import SpectralTraining
from sdelearn.training.stated import StatedTraining


class TrainingFactory:
    """Makes a module's training. It refuses contradictory settings before any data are read."""

    def __init__(self, settings: Mapping[str, Any], closure: nn.Module | None) -> None:
        def part(kind: Any) -> Any:
            return kind(**{field.name: settings[field.name] for field in fields(kind)})

        self.closure, loss = closure, settings["loss"]
        kind = settings["dynamics"] if closure is None else None
        self.options = ModelOptions(
            kind, part(EquationOptions), settings["coordinates"], part(Architecture)
        )
        self.training_options: TrainingOptions = part(TrainingOptions)
        self.loss = Loss((loss or "full").replace("likelihood", "full"), settings["penalty"])
        self.by_likelihood = loss in (None, "likelihood") and self.training_options.is_gauss_newton
        if loss == "likelihood" and not self.by_likelihood:
            raise InputError(
                "--model.loss likelihood needs --model.optimizer gauss_newton. Leave one out."
            )
        self.route = Route.of(settings, self.options.operator.parts)

    def on_elements(self, data: FieldData) -> StatedTraining | None:
        """Begin the fit of a stated experiment; None if the data are to be fitted in a basis."""
        route = self.route.with_data(data)
        if not route.is_stated(data):
            return None
        assert isinstance(data, FileData)
        stated = StatedTraining(self.route)
        stated.prepare(data)
        stated.start(data)
        return None if route.is_open and not stated.finds_a_law() else stated

    def initial_state(self, data: FieldData, announce: Callable[[str], None]) -> dict[str, Any]:
        """The candidates in a basis with their starting values, packed as in a checkpoint."""
        if self.closure is None:
            model, dynamics = self.options.initialise(data, announce, self.by_likelihood)
        else:
            model, dynamics = supplied.initialise(self.closure, self.options, data, announce)
        if isinstance(law := dynamics.get("operator"), EquationDynamics):
            model = replace(model, source=self._source(law, data))
        leaderboard = stored.Leaderboard(dynamics, next(iter(dynamics)))
        return stored.pack(model, leaderboard) | stored.provenance(data)

    def from_state(self, state: dict[str, Any]) -> Training[Any]:
        model = checkpoint.unpack_model(state["model"], self.closure)
        if isinstance(model, StatedModel):
            history = stored.unpack_history(state)
            return StatedTraining(self.route, model, state["fingerprint"], history)
        assert isinstance(model, SpectralModel)
        leaderboard = stored.unpack_leaderboard(state, self.closure)
        rules = self.loss, self.by_likelihood
        selection = ModelSelection(leaderboard, self.training_options, *rules)
        training = SpectralTraining(model, selection, self.options.operator, *rules)
        if self.closure is not None:
            training.train_in_place(self.closure)
        return training

    def _source(self, law: EquationDynamics, data: FieldData) -> FitSource:
        """The statement and the samples of a law, which comparisons and plans need later."""
        asked = self.route.inference_options
        asked.check([summand.name for summand in law.law.summands if summand.name])
        runs = data.observations.trajectories if isinstance(data, FileData) else ()
        if isinstance(data, FileData) and data.train_until is not None:
            runs = until(data.observations, data.train_until, data.observations)
        return FitSource.of(self.route.statement, asked.derived, runs)
