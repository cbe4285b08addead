"""What a fit knows of its own errors."""

from dataclasses import dataclass
from typing import Any

from sdelearn.encoding.noise import Noise

NO_INTERVALS = (
    "This model has no intervals: an earlier release stored it, its fit was cut short, or a loss "
    "other than the likelihood set its constants. Fit it again with the default --model.loss."
)


@dataclass(frozen=True)
class Uncertainty:
    """Plain values, since a checkpoint stores them.

    Attributes:
        missed: the share of a field's change that the dynamics miss, whatever their parameters.
        covariance: of the parameters, in the order of `parameters()`; empty for a network.
    """

    noise: Noise
    missed: float
    covariance: tuple[tuple[float, ...], ...] = ()

    @staticmethod
    def from_config(config: dict[str, Any]) -> "Uncertainty":
        covariance = tuple(tuple(map(float, row)) for row in config["covariance"])
        return Uncertainty(Noise.from_config(config["noise"]), float(config["missed"]), covariance)
