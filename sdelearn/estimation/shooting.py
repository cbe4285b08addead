"""Multiple shooting: short forecasts from many observed states, all in one batch."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.base import Dynamics
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.estimation.losses import Loss
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import Frame, State


@dataclass(frozen=True)
class Shooting:
    """The loss of one dynamics on some windows, as a function of its present parameters.

    Attributes:
        seed: fixes dropout, so that evaluations within a step see one and the same function.
        weight: the weight of each snapshot's loss, or one for all. It is zero on a rank that has no
            windows of its own and only keeps step with the rest.
    """

    dynamics: Dynamics
    windows: StateSeries
    loss: Loss
    solver: Solver
    seed: int = 0
    weight: Tensor | float = 1.0

    @property
    def targets(self) -> State:
        return self.windows.states[:, 1:]

    @property
    def weights(self) -> Tensor:
        return self.weight * self.windows.valid[:, 1:].double()

    def predict(self) -> State:
        return self.paths(self.windows.states[:, 0])[:, 1:]

    def paths(self, starts: State) -> State:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed)
            dynamics = self.dynamics.along(self.windows)
            return solve(dynamics, starts, self.windows.times, self.solver)

    def total(self, predicted: State, anchor: Frame | None = None) -> Tensor:
        """The sum over snapshots, as in the paper; sums also add up over ranks of any size."""
        return (
            self.weights * self.loss(self.dynamics.space, predicted, self.targets, anchor)
        ).sum()

    def residuals(
        self, changes: Float[Tensor, "#snapshot change entry"]
    ) -> Float[Tensor, "window time change residual"]:
        """Residuals whose squares sum to the loss of the targets plus a change, to second order."""
        targets = self.targets.map(lambda part: part.flatten(0, 1))
        rows = self.loss.linearised(self.dynamics.space, targets, targets.from_vector(changes))
        return self.weights.sqrt()[..., None, None] * rows.unflatten(0, self.weights.shape)

    @torch.no_grad()
    def tempered(self, over_ranks: Callable[[Tensor], Tensor]) -> "Shooting":
        """A copy reweighted so that large errors count by their size, not its square.

        Squared, the few forecasts that nothing can get right would steer each minibatch's step.
        """
        try:
            losses = self.loss(self.dynamics.space, self.predict(), self.targets).clamp(min=1e-30)
        except DivergenceError:  # the step itself will meet it; ranks must stay in step
            losses = torch.ones_like(self.weights)
        sums = over_ranks(torch.stack([(self.weights * losses.log()).sum(), self.weights.sum()]))
        typical = (sums[0] / sums[1]).exp()
        return replace(self, weight=self.weight * (typical / (typical + losses)).sqrt())
