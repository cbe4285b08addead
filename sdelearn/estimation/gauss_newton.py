"""A network's optimizer: Levenberg–Marquardt with geodesic acceleration, on any number of ranks."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector

from sdelearn.errors import DivergenceError
from sdelearn.estimation.linearisation import Linearisation, assign
from sdelearn.estimation.sharing import Total
from sdelearn.estimation.shooting import Shooting

_DAMPING = 1e-3  # initial damping, relative to the mean of the curvature's diagonal
_TRIALS = 8  # dampings tried in one step
_MEMORY = 0.8  # the weight of the previous batches' curvature


class GaussNewton(torch.optim.Optimizer):
    """Steps by −(JᵀJ + μ)⁻¹ Jᵀr, with the damping μ as small as still lowers the loss.

    Every decision rests on sums over all ranks, so ranks take the same branches and steps.
    """

    def __init__(self, parameters: Iterable[nn.Parameter], total: Total) -> None:
        super().__init__(parameters, {"damping": _DAMPING, "memory": None})
        self.total = total

    def step(self, closure: Any = None, remember: bool = False) -> Any:
        """Take a step, and return the new loss.

        Args:
            closure: gives this rank's `Shooting` and its `Linearisation`; or None, to stay.
            remember: whether the windows are one minibatch of several.
        """
        if (problem := closure and closure()) is None:
            return None
        shooting, local = problem
        with torch.no_grad():
            curvature = self.total(_gram(local.jacobian))
            if remember:
                curvature = self._remember(curvature, local.columns)
            return self._descend(shooting, local, curvature)

    def _descend(self, shooting: Shooting, local: Linearisation, curvature: Tensor) -> float:
        group = self.param_groups[0]
        loss, gradient = float(self.total(local.loss)), self.total(local.gradient)
        diagonal = curvature.diagonal().clone()
        scale = diagonal.mean()  # one scale for all weights
        start = parameters_to_vector(group["params"])
        # A step must be judged by the function that the gradient belongs to.
        anchor = shooting.targets.from_vector(local.predicted).frame
        objective = partial(shooting.total, anchor=anchor)

        def attempt(step: Tensor, measure: Callable[[Any], Tensor], like: Tensor) -> Tensor:
            assign(shooting.dynamics, start.index_add(0, local.columns.to(start.device), step))
            try:
                return self.total(measure(shooting.predict()))
            except DivergenceError:
                return self.total(torch.full_like(like, math.nan))

        for _ in range(_TRIALS):
            curvature.diagonal().copy_(diagonal + group["damping"] * scale + 1e-300)
            factor, failed = torch.linalg.cholesky_ex(curvature)
            if not failed:
                step = -_solve(factor, gradient)
                # The valley bends; a second solve follows the bend, and so allows longer steps.
                bend = attempt(step, partial(local.remainder, step=step), step)
                step = step - _solve(factor, bend.nan_to_num(0, 0, 0))
                if (reached := float(attempt(step, objective, local.loss))) < loss:
                    group["damping"] = max(group["damping"] / 5, 1e-16)
                    return reached
            group["damping"] = min(group["damping"] * 5, 1e4)
        assign(shooting.dynamics, start)
        return loss

    def _remember(self, curvature: Tensor, columns: Tensor) -> Tensor:
        """Add a share of earlier batches' curvature, so that a step does not undo their fit."""
        group = self.param_groups[0]
        if group["memory"] is not None and torch.equal(group["memory"][1], columns):
            curvature += _MEMORY * group["memory"][0].to(curvature)
        group["memory"] = curvature, columns
        return curvature.clone()


def _gram(matrix: Tensor) -> Tensor:
    """The lower triangle of MᵀM, which is all that Cholesky reads, at 60% of the work."""
    size = matrix.shape[1]
    gram = matrix.new_zeros(size, size)
    block = max(64, size // 5)
    for first in range(0, size, block):
        gram[first : first + block, : first + block] = (
            matrix[:, first : first + block].T @ matrix[:, : first + block]
        )
    return gram


def _solve(factor: Tensor, vector: Tensor) -> Tensor:
    lower = torch.linalg.solve_triangular(factor, vector[:, None], upper=False)
    return torch.linalg.solve_triangular(factor.mT, lower, upper=True)[:, 0]
