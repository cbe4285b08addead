"""How a dynamics is trained."""

from dataclasses import dataclass

import torch

from sdelearn import choices
from sdelearn.dynamics.base import Dynamics
from sdelearn.errors import InputError
from sdelearn.estimation.gauss_newton import GaussNewton
from sdelearn.estimation.sharing import Total
from sdelearn.solvers.solve import FIXED_METHODS


@dataclass(frozen=True)
class Recipe:
    """The training arguments of `SpectralODE`, which describes them."""

    optimizer: str
    learning_rate: float
    momentum: float
    weight_decay: float
    solver: str
    substeps: int | None
    adjoint: bool
    window: int | None
    patience: int | None

    def __post_init__(self) -> None:
        choices.check("model", **vars(self))
        if self.second_order and (self.adjoint or self.solver not in FIXED_METHODS):
            raise InputError(
                "gauss_newton differentiates through fixed steps directly. For an adaptive solver "
                "or the adjoint method, add --model.optimizer adam or sgd."
            )
        if (self.momentum and self.optimizer != "sgd") or (self.weight_decay and self.second_order):
            raise InputError(
                f"{self.optimizer} has no use for that --model.momentum or --model.weight_decay. "
                "Leave it out, or add --model.optimizer sgd."
            )

    @property
    def second_order(self) -> bool:
        return self.optimizer == "gauss_newton"

    def make_optimizer(self, dynamics: Dynamics, total: Total) -> torch.optim.Optimizer:
        # Optimizers refuse an empty list, and an equation may be known in full.
        parameters = list(dynamics.parameters()) or [torch.nn.Parameter(torch.empty(0))]
        if self.second_order:  # an equation steps by `estimate`, and this only counts for Lightning
            return GaussNewton(parameters, total)
        if self.optimizer == "adam":
            return torch.optim.Adam(parameters, self.learning_rate, weight_decay=self.weight_decay)
        return torch.optim.SGD(
            parameters, self.learning_rate, self.momentum, weight_decay=self.weight_decay
        )
