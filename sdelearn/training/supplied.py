"""The settings that go with a network of the user's own, and what its training starts from."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

import torch
from torch import nn

from sdelearn.datamodules import FieldData
from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.network import Architecture
from sdelearn.dynamics.supplied import (
    MISSING_CLOSURE,
    ClosureError,
    SuppliedDynamics,
    check_closure,
)
from sdelearn.dynamics.uncertainty import Uncertainty
from sdelearn.errors import InputError
from sdelearn.models.spectral import SpectralModel
from sdelearn.training.model_options import ModelOptions

NAME = SuppliedDynamics.name


def completed(settings: Mapping[str, Any], closure: nn.Module | None) -> dict[str, Any]:
    """The settings with the defaults that depend on whether there is a closure.

    They record that there was one, so that stored settings cannot silently train another model.
    """
    if closure is None:
        if settings["dynamics"] == NAME:
            raise ClosureError(MISSING_CLOSURE)
        return {**settings, "optimizer": _or(settings["optimizer"], "gauss_newton")}
    check_closure(closure)
    network = ["coordinates", *(field.name for field in fields(Architecture))]
    unfit = {
        "dynamics": settings["dynamics"] not in (None, NAME),
        "terms": settings["terms"] not in (None, "none"),
        "optimizer": settings["optimizer"] == "gauss_newton",
        "loss": settings["loss"] == "likelihood",
        **{name: settings[name] for name in network},
    }
    if name := next(filter(unfit.get, unfit), None):
        raise InputError(
            f"--model.{name} {settings[name]} does not go with a closure, which is a network of "
            "your own that gradients train on the paper's losses. Leave out the one or the other."
        )
    for name in ("boundary", "bounds", "start", "terms"):
        if settings[name] and not settings["known"]:
            raise InputError(
                f"Beside a closure, --model.{name} belongs to known terms. Give --model.known, "
                "or leave it out."
            )
    return {**settings, "dynamics": NAME, "optimizer": _or(settings["optimizer"], "adam")}


def initialise(
    closure: nn.Module, options: ModelOptions, data: FieldData, announce: Callable[[str], None]
) -> tuple[SpectralModel, dict[str, Dynamics]]:
    """The starting model and its one candidate. Known terms start from their own best fit."""
    known = _known(options, data, announce) if options.operator.known else None
    envelope, series = data.envelope(), data.splits["train"].series
    with torch.random.fork_rng(devices=[]):  # lazy layers draw their weights now
        torch.manual_seed(data.seed)
        dynamics = SuppliedDynamics.fit(closure, data.encoder.space, series, known)
    if not any(one.requires_grad and one.numel() for one in dynamics.parameters()):
        raise InputError("The closure has no parameter that requires a gradient. Give it one.")
    dynamics.uncertainty = Uncertainty(data.encoded().snapshot_noise(), model_error=1.0)
    model = SpectralModel(dynamics, data.encoder, data.units, data.labels, envelope)
    return model, {NAME: dynamics}


def _known(
    options: ModelOptions, data: FieldData, announce: Callable[[str], None]
) -> EquationDynamics:
    alone = replace(options, dynamics="operator", operator=replace(options.operator, terms="none"))
    law = alone.initialise(data, announce, by_likelihood=False)[1]["operator"]
    assert isinstance(law, EquationDynamics)
    if law.is_second_order:
        raise InputError(
            "A closure gives first derivatives in time, but the known terms are of second order. "
            "Give the rate as a field of the data, or leave the closure out."
        )
    if law.is_driven or any(condition.input is not None for condition in law.conditions):
        raise InputError(
            "Beside a closure, the known terms cannot have a driven end. Name steady ends with "
            "--model.boundary dirichlet, neumann or robin, or leave --model.known out."
        )
    return law


def _or(given: str | None, default: str) -> str:
    return default if given is None else given
