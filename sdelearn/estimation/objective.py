"""What `estimate` minimises, and what it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np
from jaxtyping import Float

from sdelearn.estimation.evidence import Quadratic

NEGLIGIBLE = 0.01
"""The gain in χ² below which a fit has converged: that of a tenth of a standard error."""


class Objective(ABC):
    """A least-squares misfit, linearised at one value of its parameters.

    It is immutable: a step returns another objective.
    """

    @property
    @abstractmethod
    def parameters(self) -> Float[np.ndarray, " parameter"]: ...

    @property
    @abstractmethod
    def quadratic(self) -> Quadratic:
        """The Gauss–Newton model of χ². Its first columns are those of `parameters`."""

    @abstractmethod
    def moved(self, step: Float[np.ndarray, " parameter"]) -> Self | None:
        """The objective after a step; None if the step is no improvement, or cannot be solved."""

    @property
    def room(self) -> Float[np.ndarray, "2 parameter"]:
        """How far one step may lower and raise each parameter."""
        return np.outer([-np.inf, np.inf], np.ones_like(self.parameters))

    @property
    def least_damping(self) -> Float[np.ndarray, " parameter"]:
        """Curvature added at every step, so that parameters which the data leave open stay put."""
        return np.zeros_like(self.parameters)

    def is_minimum(self, gain: float, before: Self | None) -> bool:
        """Whether to stop here.

        Args:
            gain: the χ² that the next step promises.
            before: where the last step began, if one was taken.
        """
        return gain < NEGLIGIBLE


AnyObjective = TypeVar("AnyObjective", bound=Objective)


@dataclass(frozen=True, eq=False)
class Fit(Generic[AnyObjective]):
    """An iterate of `estimate`. Its objective holds the residuals and the noise.

    Attributes:
        step: the undamped Gauss–Newton step that would come next.
        converged: False while steps still matter, and if they were cut short or came to nothing.
    """

    objective: AnyObjective
    step: Float[np.ndarray, " parameter"]
    converged: bool

    @property
    def parameters(self) -> Float[np.ndarray, " parameter"]:
        return self.objective.parameters

    @property
    def covariance(self) -> Float[np.ndarray, "parameter parameter"]:
        """The inverse curvature, which is the covariance if the objective's noise model holds."""
        return self.objective.quadratic.covariance(range(len(self.parameters)))

    def is_within(self, covariance: Float[np.ndarray, "parameter parameter"]) -> bool:
        """Whether the next step would move no parameter by more than its standard error."""
        return bool((self.step**2 <= covariance.diagonal()).all())
