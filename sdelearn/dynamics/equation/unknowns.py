"""The present values of a law's named constants and learned functions."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from numpy.typing import ArrayLike
from torch import Tensor

from sdelearn.dynamics.equation import matrices
from sdelearn.symbolic.terms import Function, Law


@dataclass(frozen=True)
class LawUnknowns:
    """Looks up a law's constants and functions by name.

    Attributes:
        values: the constants of the law's summands, in the user's units.
    """

    law: Law
    values: Float[Tensor, " summand"]

    def constant(self, name: str) -> Tensor:
        return self.values[[summand.name for summand in self.law.summands].index(name)]

    def function(self, name: str) -> tuple[Function, Float[Tensor, " mode"]]:
        """The learned function of this name, and its coefficients."""
        function = next(one for one in self.law.functions if one.name == name)
        columns = self.law.columns(function)
        return function, self.values[columns.start : columns.stop]


@dataclass(frozen=True, repr=False, eq=False)
class LearnedFunction:
    """A function of one variable, in the user's units. Call it on numbers or arrays.

    Beyond `range`, where the data say nothing of it, it keeps its value at the nearer end.
    """

    _function: Function
    _coefficients: np.ndarray
    _covariance: np.ndarray | None

    @property
    def range(self) -> tuple[float, float]:
        return self._function.low, self._function.high

    def __call__(self, argument: ArrayLike) -> np.ndarray:
        return self._modes(argument) @ self._coefficients

    def stderr(self, argument: ArrayLike) -> np.ndarray:
        """The standard error of its values; 0 if the model has no intervals."""
        rows = self._modes(argument)
        if self._covariance is None:
            return np.zeros(rows.shape[:-1])
        return np.sqrt(((rows @ self._covariance) * rows).sum(-1).clip(0))

    def __repr__(self) -> str:
        return f"<{self._function.name}, learned from {self.range[0]:.4g} to {self.range[1]:.4g}>"

    def _modes(self, argument: ArrayLike) -> np.ndarray:
        return modes(self._function, torch.tensor(np.asarray(argument, float)), 0).numpy()


def modes(function: Function, argument: Tensor, derivative: int) -> Float[Tensor, "*point mode"]:
    """A learned function's basis at `argument`: Chebyshev on its range, or Fourier if periodic."""
    half = (function.high - function.low) / 2
    y = ((argument - function.low) / half - 1)[..., None]
    order = torch.arange(function.size, device=y.device).to(y)
    if function.periodic:
        wavenumber = math.pi * ((order + 1) // 2)
        phase = (derivative + (order > 0) * (order % 2 - 1)) * math.pi / 2
        return (wavenumber / half) ** derivative * torch.cos(wavenumber * y + phase)
    values = torch.cos(order * y.clamp(-1 + 1e-15, 1 - 1e-15).acos())
    if not derivative:
        return values
    slopes = values @ _differentiation(function.size, derivative, y.device) / half**derivative
    return slopes * (y.abs() <= 1 + 1e-9)


@matrices.constant
def _differentiation(size: int, order: int, device: torch.device) -> Float[Tensor, "mode mode"]:
    derived = np.polynomial.chebyshev.chebder(np.eye(size), order)
    return torch.as_tensor(np.pad(derived, ((0, size - len(derived)), (0, 0))), device=device)
