"""Short forecasts of the data by a law: is it stable, how well does it do, at what step?"""

import math

import torch
from torch import Tensor

from sdelearn.dynamics.base import Dynamics
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import Space, State

_RUNS = 8
_MAX_SUBSTEPS = 32
_EXACT = 1e-4  # of the change; smaller errors tell nothing about a law


class ShortForecasts:
    """A few runs of snapshots, long enough for the field to change by more than its noise."""

    def __init__(self, windows: StateSeries, space: Space) -> None:
        self.space = space
        count = _RUNS if space.dimensions == 1 else _RUNS // 2
        chosen = torch.linspace(0, len(windows) - 1, count).round().long()
        for lag in range(1, windows.times.shape[1]):
            room = (windows.valid.sum(1)[chosen] - 1 - lag).clamp(min=0).cpu()
            firsts = (room * torch.linspace(0, 1, count)).round().long()
            self.runs = runs = windows[chosen[:, None], firsts[:, None] + torch.arange(lag + 1)]
            norms = space.squared_norm(runs.states[:, -1])
            self.norm = float(norms.sum()) + 1e-300
            self.noise = float((runs.uncertainty[:, [0, -1]].square().sum(1) * norms).sum())
            self.change = self._distance(runs.states[:, 0], runs.states[:, -1])
            self.change += 1e-20 * self.norm
            if self.change > max(0.04 * self.norm, 100 * self.noise):
                break

    @property
    def least_error(self) -> float:
        """What noise alone would give."""
        return self.noise / self.change + _EXACT**2

    @torch.no_grad()
    def run(self, dynamics: Dynamics) -> tuple[int, float]:
        """The substeps that these data need, and the squared error over that of standing still."""
        substeps = 0 if self._explodes(dynamics) else self._substeps(dynamics)
        end = self._forecast(dynamics, self.runs.times, substeps) if substeps else None
        error = math.inf if end is None else self._distance(end, self.runs.states[:, -1])
        ratio = error / self.change if math.isfinite(error) else math.inf
        return substeps or _MAX_SUBSTEPS, ratio + _EXACT**2

    def unexplained(self, error: float) -> float:
        """The share of the change that forecasts with this error miss, beyond noise."""
        if error > 0.9:
            return 1.0
        # The noise level is itself an estimate, hence the margin.
        return math.sqrt(max(0.0, error - 2 * self.noise / self.change))

    def noise_bound(self, error: float) -> bool:
        """Whether noise is most of this error, and also a fair share of one step's change."""
        step = self._distance(self.runs.states[:, 0], self.runs.states[:, 1])
        return error < min(0.9, 4 * self.noise / self.change) and self.noise > 1e-3 * step

    def _explodes(self, dynamics: Dynamics) -> bool:
        """Whether fine detail would swamp these forecasts, as under negative diffusion."""
        times = self.runs.times
        part = dynamics.stiff_part(times[:, 0], dynamics.enter(self.runs.states[:, 0]))
        return part is not None and bool(part.rates.real.max() * times.diff().sum(1).max() > 12)

    def _substeps(self, dynamics: Dynamics) -> int:
        """Enough for the solver's error to lie well below the law's; 0 if none are."""
        lengths = self.runs.times.diff()
        longest = (lengths > 0.99 * lengths.amax(1, keepdim=True)).long().argmax(1, keepdim=True)
        rows = torch.arange(len(lengths), device=lengths.device)[:, None]
        pairs = self.runs[rows, torch.cat([longest, longest + 1], 1)]
        substeps, coarse = 1, self._forecast(dynamics, pairs.times, 1, pairs.states[:, 0])
        while substeps < _MAX_SUBSTEPS:
            fine = self._forecast(dynamics, pairs.times, 2 * substeps, pairs.states[:, 0])
            if coarse is not None and fine is not None:
                error = min(self._distance(fine, pairs.states[:, 1]), self.change)
                if self._distance(coarse, fine) <= 0.01 * error + 1e-13 * self.norm:
                    return substeps
            substeps, coarse = 2 * substeps, fine
        return (
            substeps
            if fine is not None and self._distance(fine, pairs.states[:, 1]) < self.change
            else 0
        )

    def _forecast(
        self, dynamics: Dynamics, times: Tensor, substeps: int, start: State | None = None
    ) -> State | None:
        try:
            start = start or self.runs.states[:, 0]
            return solve(dynamics, start, times, Solver("rk4", substeps))[:, -1]
        except DivergenceError:
            return None

    def _distance(self, state: State, target: State) -> float:
        return float(self.space.squared_distance(state, target).sum())
