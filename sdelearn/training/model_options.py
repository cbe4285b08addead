"""Which right-hand sides a run trains."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import torch

from sdelearn import deadline
from sdelearn.datamodules import FieldData, FileData
from sdelearn.datamodules.limits import MOST_COUPLED_FIELDS
from sdelearn.discovery import EquationOptions, IdentifiedLaw, identify
from sdelearn.discovery.search import CUT_SHORT
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.network import COORDINATES, Architecture, NetworkDynamics
from sdelearn.dynamics.uncertainty import Uncertainty
from sdelearn.errors import InputError, SdelearnError, SdelearnWarning
from sdelearn.estimation.encoded_data import FEW_PROBES
from sdelearn.models.spectral import SpectralModel
from sdelearn.training.closure import is_series_approximation, starting_closure
from sdelearn.training.evaluation import Evaluation, forecast_error_share, visible_margin
from sdelearn.training.networks import starting_networks

_ACCURATE = 0.01  # a second-order law whose forecasts miss less of the change needs no rival


@dataclass(frozen=True)
class ModelOptions:
    dynamics: str | None
    operator: EquationOptions
    coordinates: str | None
    architecture: Architecture

    def __post_init__(self) -> None:
        if self.dynamics not in (None, "network", "operator", "closure"):
            raise InputError(
                f"There are no dynamics {self.dynamics!r}. Set --model.dynamics to network, "
                "operator or closure."
            )
        if self.coordinates not in (None, *COORDINATES):
            raise InputError(
                f"There are no coordinates {self.coordinates!r}. "
                f"Set --model.coordinates to one of {', '.join(COORDINATES)}."
            )
        if self.dynamics == "network" and self._wants_equation:
            raise InputError(
                "--model.known, terms, boundary, bounds and start describe an equation, which "
                "the network lacks. Use --model.dynamics operator, or leave them out."
            )

    def initialise(
        self, data: FieldData, announce: Callable[[str], None], by_likelihood: bool
    ) -> tuple[SpectralModel, dict[str, Dynamics]]:
        """An equation and whatever could beat it, and a model in their representation.

        Args:
            by_likelihood: if not, the paper's losses are asked for, which no closure is fitted by.
        """
        if len(data.labels.fields) > MOST_COUPLED_FIELDS and self.dynamics != "network":
            raise InputError(
                f"An equation or a closure takes at most {MOST_COUPLED_FIELDS} fields, and there "
                f"are {len(data.labels.fields)}. Choose some with --data.fields, or use "
                "--model.dynamics network."
            )
        data.envelope()  # which refuses data that are zero everywhere
        found: dict[str, Dynamics] = {}
        if self.dynamics == "closure":
            found["closure"] = starting_closure(data, self.operator)
        elif law := self._law(data, announce):
            found["operator"] = law
        free, asked = (
            self.dynamics is None and self.operator.terms is None,
            self.operator.has_closure,
        )
        orders = 0
        if (free or asked or self.dynamics == "network") and "closure" not in found:
            orders = _open_orders(found.get("operator"), data)
        if (orders or is_series_approximation(found.get("operator"))) and (
            asked or (free and by_likelihood and _is_ample(data))
        ):
            try:
                found["closure"] = starting_closure(data, self.operator, found.get("operator"))
            except InputError:
                if asked:
                    raise
        if not (self._wants_equation or self.dynamics in ("operator", "closure")):
            found |= self._networks(data, orders)
        first = next(iter(found.values()))
        return SpectralModel(first, data.encoder, data.units, data.labels, data.envelope()), found

    def _law(self, data: FieldData, announce: Callable[[str], None]) -> EquationDynamics | None:
        """Find the equation, if one is wanted, and have the data adopt its representation."""
        required = self._wants_equation or self.dynamics == "operator"
        sought = required or (self.dynamics is None and isinstance(data, FileData))
        if not (sought and (self.operator.parts or self.operator.known)):
            return None
        try:
            law = self._identify(data, announce, required)
        except SdelearnError as error:
            if required:
                raise
            warnings.warn(f"No equation is fitted. {error}", SdelearnWarning, stacklevel=2)
            return None
        units = law.dynamics.visible_units
        if (law.encoder, units) != (data.encoder, data.units):
            data.adopt(
                SpectralModel(law.dynamics, law.encoder, units, data.labels, data.envelope())
            )
        return law.dynamics

    @property
    def is_open(self) -> bool:
        """Whether the choice between an equation and a network is left to the data."""
        return self.dynamics is None and not self._wants_equation

    @property
    def _wants_equation(self) -> bool:
        return self.operator != EquationOptions()

    def _identify(
        self, data: FieldData, announce: Callable[[str], None], alone: bool
    ) -> IdentifiedLaw:
        announce("Finding the equation's terms")
        encoded, space = data.encoded(), data.encoder.space
        # Networks share the equation's modes, and learn badly among those that no sample shows.
        full = space.bases[0].periodic and space.size >= encoded.probes and encoded.is_clean
        any_order = data.representation["order"] is None and (alone or not full)
        with deadline.share(1 / 2) as search:
            others = data.other_encodings()
            found = identify(encoded, data.labels, self.operator, others, any_order)
        if search.exceeded:
            warnings.warn(CUT_SHORT, SdelearnWarning, stacklevel=2)
        return found

    def _networks(self, data: FieldData, orders: int) -> dict[str, NetworkDynamics]:
        space = data.encoder.space
        names = [self.coordinates] if self.coordinates else ["reduced", "stencil"]
        kinds = [COORDINATES[name] for name in names if COORDINATES[name].suits(space)]
        if not kinds:
            raise InputError(
                "--model.coordinates stencil needs Fourier axes with at most 256 modes in all, "
                f"not {space.describe()}. Leave the flag out."
            )
        if not orders:
            return {}
        networks = starting_networks(data, kinds, self.architecture, orders)
        uncertainty = Uncertainty(data.encoded().snapshot_noise(), model_error=1.0)
        for network in networks.values():
            network.uncertainty = uncertainty
        return networks


def _is_ample(data: FieldData) -> bool:
    """Whether the snapshots show enough of a field for a closure to be tried unasked."""
    return isinstance(data, FileData) and data.encoded().probes >= FEW_PROBES


@torch.no_grad()
def _open_orders(law: Dynamics | None, data: FieldData) -> int:
    """The highest order in time at which a network could beat this equation; 0 if none could.

    An exact law of first order leaves nothing to learn, and nor does a nearly exact one that
    forecasts better than no change. Nor can a network come visibly below the floor.

    An exact law of second order needs a starting rate, which a model of first order would spare.
    So it must also forecast well from the rates that the snapshots show, and couple neighbouring
    points: any two frequencies obey some law of second order at each point by itself.
    """
    if not isinstance(law, EquationDynamics):
        return 2
    if not law.leaves_little:
        errors = _validated(law, data) if law.verdict.found else {}
        return 2 * (
            errors.get("relative_l2", math.inf) > visible_margin(data) * errors.get("floor", 0)
        )
    if not law.law.second_order:
        if law.verdict.exact:
            return 0
        errors = _validated(law, data)
        return 0 if errors.get("relative_l2", math.inf) <= errors.get("persistence", 0) else 1
    if not any(
        factor.along for term in law.law.terms for factor in term.factors if factor.is_local
    ):
        return 2
    return int(forecast_error_share(_validated(law, data)) >= _ACCURATE)


def _validated(law: Dynamics, data: FieldData) -> dict[str, float]:
    evaluation = Evaluation()
    for batch in data.val_dataloader():
        evaluation.update(law, batch, data, math.inf)
    return evaluation.collect()
