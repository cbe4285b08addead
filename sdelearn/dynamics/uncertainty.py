"""The estimated errors of a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdelearn.encoding.noise import Noise

NO_INTERVALS = (
    "This model has no intervals: an earlier release stored it, its fit was cut short, or a loss "
    "other than the likelihood set its constants. Fit it again with the default --model.loss."
)


@dataclass(frozen=True)
class Uncertainty:
    """The noise, the model error and the covariance of a fit, as values that a checkpoint stores.

    Attributes:
        model_error: the share of a field's change that the dynamics miss at any parameters.
        covariance: of the parameters, in the order of `parameters()`; empty for a network.
        freedom: the degrees of freedom of the covariance.
        ends: for each fitted number of a boundary condition: the condition's index, the number's
            name, its standard error and that error's degrees of freedom.
    """

    noise: Noise
    model_error: float
    covariance: tuple[tuple[float, ...], ...] = ()
    freedom: float = math.inf
    ends: tuple[tuple[int, str, float, float], ...] = ()

    @staticmethod
    def of(
        noise: Noise,
        model_error: float,
        covariance: np.ndarray,
        freedom: float,
        numbers: Sequence[tuple[int, str]] = (),
    ) -> "Uncertainty":
        """Build it from the joint covariance of the parameters and then the boundary `numbers`."""
        own = len(covariance) - len(numbers)
        errors = zip(numbers, np.sqrt(covariance.diagonal()[own:]).tolist(), strict=True)
        rows = tuple(map(tuple, covariance[:own, :own].tolist()))
        ends = tuple((*number, error, float(freedom)) for number, error in errors)
        return Uncertainty(noise, model_error, rows, float(freedom), ends)

    def to_config(self) -> dict[str, Any]:
        return {
            "noise": self.noise.to_config(),
            "missed": self.model_error,
            "covariance": self.covariance,
            "freedom": self.freedom,
            "ends": self.ends,
        }

    @staticmethod
    def from_config(config: dict[str, Any]) -> "Uncertainty":
        covariance = tuple(tuple(map(float, row)) for row in config["covariance"])
        ends = tuple(
            (int(place), str(name), float(error), float(freedom))
            for place, name, error, freedom in config.get("ends", ())
        )
        noise, freedom = Noise.from_config(config["noise"]), float(config.get("freedom", math.inf))
        return Uncertainty(noise, float(config["missed"]), covariance, freedom, ends)
