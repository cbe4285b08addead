"""Multiple shooting in which each window's first state is fitted too.

A forecast from a noisy state is best if it damps that state, so dynamics fitted to such forecasts
are too damped. Here the first snapshot is one more target. The first states are eliminated by
variable projection (Kaufman, 1975), which leaves a problem in the parameters alone.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.encoding.series import StateSeries
from sdelearn.estimation.shooting import Shooting
from sdelearn.spectral import State

_STEP = 1e-6  # finite-difference step, in inner units


@dataclass(frozen=True)
class FreeStarts(Shooting):
    """Shooting whose first states are fitted, to first order.

    Attributes:
        starts: the best first states for the parameters that it was made with.
        directions: the directions in which a first state may move.
        slopes: the derivatives of the paths along those directions.
        gain: the matrix from a path's residuals to the least-squares move of its start.
    """

    starts: State = field(kw_only=True)
    directions: Float[Tensor, "direction entry"] = field(kw_only=True)
    slopes: Float[Tensor, "window time direction entry"] = field(kw_only=True)
    gain: Float[Tensor, "window direction residual"] = field(kw_only=True)

    @classmethod
    @torch.no_grad()
    def of(cls, shooting: Shooting, directions: Float[Tensor, "direction entry"]) -> Self:
        windows, observed = shooting.windows, shooting.windows.states[:, 0]
        moves = torch.cat([torch.zeros_like(directions[:1]), _STEP * directions])
        moved = observed.from_vector((observed.to_vector()[:, None] + moves).flatten(0, 1))
        bare = StateSeries(windows.times, windows.states, windows.uncertainty, windows.drive)
        copies = bare[torch.arange(len(windows)).repeat_interleave(len(moves))]
        paths = replace(shooting, windows=copies).paths(moved).to_vector()
        paths = paths.unflatten(0, (len(windows), -1)).transpose(1, 2)
        slopes = (paths[:, :, 1:] - paths[:, :, :1]) / _STEP

        free = cls(
            **vars(shooting),
            starts=observed,
            directions=directions,
            slopes=slopes,
            gain=torch.empty(0),
        )
        rows = free.residuals(slopes.flatten(0, 1)).transpose(2, 3).flatten(1, 2)
        free = replace(free, gain=torch.linalg.pinv(rows))
        return replace(free, starts=observed.from_vector(free._corrected(paths[:, :, 0])[:, 0]))

    @property
    def targets(self) -> State:
        return self.windows.states

    @property
    def weights(self) -> Tensor:
        return self.weight * self.windows.valid.double()

    def predict(self) -> State:
        return self.starts.from_vector(self._corrected(self.paths(self.starts).to_vector()))

    def errors(self, paths: Float[Tensor, "window time entry"]) -> Tensor:
        """The residuals of some paths, by window and time."""
        return self.residuals((paths - self.targets.to_vector()).flatten(0, 1)[:, None])[:, :, 0]

    def _corrected(self, paths: Float[Tensor, "window time entry"]) -> Tensor:
        """To first order, the paths from the best first states."""
        moves = self.gain @ self.errors(paths).flatten(1)[..., None]
        return paths - torch.einsum("wtde,wd->wte", self.slopes, moves[..., 0])
