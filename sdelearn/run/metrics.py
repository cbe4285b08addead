"""What metrics.json holds."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from sdelearn import atomic
from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.equation import Equation
from sdelearn.errors import InputError
from sdelearn.models.base import LearnedModel
from sdelearn.training.base import TrainingSummary

FORMAT = 1


def of_model(model: LearnedModel, outcome: TrainingSummary) -> dict[str, Any]:
    """The entries of metrics.json other than the errors of the test."""
    results: dict[str, Any] = {"dynamics": model.kind}
    if model.kind == "operator" or getattr(model, "law", None):
        equation = model.equation()
        results |= {"equation": str(equation), "status": equation.verdict.status}
        results["estimates"] = _estimates(equation)
    if model.kind in ("operator", "closure"):
        results["refitted"] = outcome.refitted
    if isinstance(closure := getattr(model, "dynamics", None), ClosureDynamics):
        results["closure"] = closure.describe()
    return results | outcome.errors


def write(folder: Path, results: dict[str, Any]) -> None:
    text = json.dumps(_finite({"format": FORMAT, **results}), indent=2)
    atomic.write(folder / "metrics.json", text + "\n")


def _estimates(equation: Equation) -> dict[str, dict[str, Any]]:
    with suppress(InputError):  # a law without intervals
        return {str(name): row.to_dict() for name, row in equation.estimates.iterrows()}
    return {name: {"value": value} for name, value in equation.constants.items()}


def _finite(value: Any) -> Any:
    """The value with None for infinities and NaN, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite(own) for key, own in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
