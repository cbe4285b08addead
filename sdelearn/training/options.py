"""How a dynamics is trained."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch

from sdelearn import choices
from sdelearn.dynamics.base import Dynamics
from sdelearn.errors import InputError
from sdelearn.estimation.gauss_newton import GaussNewton
from sdelearn.estimation.sharing import Total
from sdelearn.solvers.solve import FIXED_METHODS


@dataclass(frozen=True)
class TrainingOptions:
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
        if self.is_gauss_newton and (self.adjoint or self.solver not in FIXED_METHODS):
            raise InputError(
                "gauss_newton differentiates through fixed steps directly. For an adaptive solver "
                "or the adjoint method, add --model.optimizer adam or sgd."
            )
        if (self.momentum and self.optimizer != "sgd") or (
            self.weight_decay and self.is_gauss_newton
        ):
            raise InputError(
                f"{self.optimizer} has no use for that --model.momentum or --model.weight_decay. "
                "Leave it out, or add --model.optimizer sgd."
            )

    @property
    def is_gauss_newton(self) -> bool:
        return self.optimizer == "gauss_newton"

    def make_optimizers(
        self, candidates: Iterable[Dynamics], total: Total
    ) -> list[torch.optim.Optimizer]:
        """One for each candidate; or, as Lightning's automatic optimisation needs, one for all."""
        # Optimizers refuse an empty list, and an equation may be known in full.
        lists = [[*one.parameters()] or [torch.nn.Parameter(torch.empty(0))] for one in candidates]
        # An equation steps by `estimate`, and its optimizer only counts steps for Lightning.
        if self.is_gauss_newton:
            return [GaussNewton(parameters, total) for parameters in lists]
        groups = [{"params": parameters} for parameters in lists]
        rate, decay = self.learning_rate, self.weight_decay
        if self.optimizer == "adam":
            return [torch.optim.Adam(groups, rate, weight_decay=decay)]
        return [torch.optim.SGD(groups, rate, self.momentum, weight_decay=decay)]
