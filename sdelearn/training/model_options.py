"""Which right-hand sides a run trains."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import torch

from sdelearn import deadline
from sdelearn.datamodules import FieldData, FileData
from sdelearn.discovery import EquationOptions, identify
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.network import COORDINATES, Architecture, NetworkDynamics
from sdelearn.errors import InputError, SdelearnError, SdelearnWarning


@dataclass(frozen=True)
class ModelOptions:
    dynamics: str | None
    operator: EquationOptions
    coordinates: str | None
    architecture: Architecture

    def __post_init__(self) -> None:
        if self.dynamics not in (None, "network", "operator"):
            raise InputError(
                f"There are no dynamics {self.dynamics!r}. Set --model.dynamics to network or "
                "operator."
            )
        if self.coordinates not in (None, *COORDINATES):
            raise InputError(
                f"There are no coordinates {self.coordinates!r}. "
                f"Set --model.coordinates to one of {', '.join(COORDINATES)}."
            )
        if self.dynamics == "network" and self._wants_equation:
            raise InputError(
                "--model.known, --model.terms and --model.boundary describe an equation, which "
                "the network lacks. Use --model.dynamics operator, or leave them out."
            )

    def initialise(self, data: FieldData, announce: Callable[[str], None]) -> dict[str, Dynamics]:
        """Untrained networks, and an equation from the weak form, by name."""
        if self._wants_equation or self.dynamics == "operator":
            return {"operator": self._identify(data, announce)}
        found: dict[str, Dynamics] = {}
        if self.dynamics is None and isinstance(data, FileData):
            try:
                found["operator"] = self._identify(data, announce)
            except SdelearnError as error:
                warnings.warn(
                    f"Only the network is trained. {error}", SdelearnWarning, stacklevel=2
                )
        return found | self._networks(data)

    @property
    def _wants_equation(self) -> bool:
        return self.operator != EquationOptions()

    def _identify(self, data: FieldData, announce: Callable[[str], None]) -> Dynamics:
        announce("Finding the equation's terms")
        series = data.splits["train"].series
        with deadline.share(1 / 3) as search:
            found = identify(series, data.encoder, data.units, data.labels, self.operator)
        if search.missed:
            warnings.warn(
                "--trainer.max_time cut the search for terms short. A better law may exist.",
                SdelearnWarning,
                stacklevel=2,
            )
        return found

    def _networks(self, data: FieldData) -> dict[str, Dynamics]:
        space = data.encoder.space
        names = [self.coordinates] if self.coordinates else ["reduced", "stencil"]
        kinds = [COORDINATES[name] for name in names if COORDINATES[name].suits(space)]
        if not kinds:
            raise InputError(
                "--model.coordinates stencil needs Fourier axes with at most 256 modes in all, "
                f"not {space.describe()}. Leave the flag out."
            )
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(data.seed)
            return {
                "network" if kind is kinds[0] else f"{kind.name}_network": NetworkDynamics(
                    kind.fit(space, data.splits["train"].series), self.architecture
                )
                for kind in kinds
            }
