"""The paper's loss of an equation on one batch of windows, summed over all ranks."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from jaxtyping import Float

from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.parameters import limits_of, parameters_of, with_parameters
from sdelearn.errors import DivergenceError
from sdelearn.estimation.evidence import Quadratic
from sdelearn.estimation.linearisation import Linearisation
from sdelearn.estimation.objective import Objective
from sdelearn.estimation.sharing import Total
from sdelearn.estimation.shooting import Shooting
from sdelearn.spectral import Frame

_LEAST_DAMPING = 1e-8  # relative to the curvature: about the error of finite differences


@dataclass(frozen=True, eq=False)
class ShootingLoss(Objective):
    """The shooting loss as an objective, summed over ranks so that all take the same steps.

    Each batch takes one step, so it is linearised only where that begins.

    Attributes:
        shooting: on this rank's windows.
        anchor: the frames at the start, so that a step is judged by the function that the
            gradient belongs to.
    """

    shooting: Shooting
    total: Total
    anchor: Frame
    loss: float
    gradient: Float[np.ndarray, " parameter"]
    curvature: Float[np.ndarray, "parameter parameter"]

    @staticmethod
    def of(shooting: Shooting, local: Linearisation, total: Total) -> "ShootingLoss":
        gradient, curvature = (
            total(part).cpu().numpy()
            for part in (local.gradient, local.jacobian.T @ local.jacobian)
        )
        anchor = shooting.targets.from_vector(local.predicted).frame
        return ShootingLoss(shooting, total, anchor, float(total(local.loss)), gradient, curvature)

    @property
    def dynamics(self) -> EquationDynamics:
        assert isinstance(self.shooting.dynamics, EquationDynamics)
        return self.shooting.dynamics

    @property
    def parameters(self) -> Float[np.ndarray, " parameter"]:
        return parameters_of(self.dynamics)

    @property
    def quadratic(self) -> Quadratic:
        return Quadratic(self.loss, self.gradient, self.curvature, signal=0.0, count=0)

    @property
    def room(self) -> Float[np.ndarray, "2 parameter"]:
        return limits_of(self.dynamics) - self.parameters

    @property
    def least_damping(self) -> Float[np.ndarray, " parameter"]:
        return _LEAST_DAMPING * self.curvature.diagonal()

    @torch.no_grad()
    def moved(self, step: Float[np.ndarray, " parameter"]) -> Self | None:
        law = with_parameters(self.dynamics, self.parameters + step)
        shooting = replace(self.shooting, dynamics=law)
        try:
            own = shooting.total(shooting.predict(), self.anchor)
        except DivergenceError:
            own = law.constants.new_tensor(math.nan)
        if not (loss := float(self.total(own))) < self.loss:
            return None
        gradient = self.gradient + self.curvature @ step
        return replace(self, shooting=shooting, loss=loss, gradient=gradient)

    def is_minimum(self, gain: float, before: Self | None) -> bool:
        """Always False: this loss has no scale of noise, so validation says when to stop."""
        return False
