"""A law's forecasts of the records that it is fitted to, and their errors."""

import math
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.encoding.drive import Drive
from sdelearn.encoding.noise import Noise
from sdelearn.encoding.series import StateSeries
from sdelearn.errors import DivergenceError
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import State

HORIZON = 32  # intervals of one forecast
_WIDE_HORIZON = 2  # the same in several dimensions, where each step costs far more
_STARTS = 3  # least forecasts per record, unless it is very short
_BLOCKS = 12  # blocks of residuals, over all records
_SPILT = 0.03  # share of the squared error in the top modes that matters
_RUNAWAY = 1e6  # residual, in inner units, that counts as a blow-up


class Forecasts:
    """Forecasts from snapshots a horizon apart, each compared with the samples up to the next."""

    def __init__(self, encoded: EncodedData, horizon: int = HORIZON) -> None:
        self.records, self.space = encoded.records, encoded.encoder.space
        self.counts = [len(record.times) for record in self.records]
        times, self.states = torch.cat([r.times for r in self.records]), encoded.starts()
        drive = Drive.joined([record.drive for record in self.records], self.counts)
        intervals, rows = max(self.counts) - 1, []
        # Several starts keep a poor one from deciding the fit, unless the record is very short.
        length = min(
            horizon, intervals if intervals < _STARTS**2 else math.ceil(intervals / _STARTS)
        )
        length = length if self.space.dimensions == 1 else min(length, _WIDE_HORIZON)
        for last, count in zip(np.cumsum(self.counts) - 1, self.counts, strict=True):
            firsts = np.arange(last - count + 1, last, length)
            rows.append(np.minimum(firsts[:, None] + np.arange(length + 1), last))
        self.rows = torch.as_tensor(np.concatenate(rows), device=times.device)
        self.windows = StateSeries(times, self.states, torch.zeros_like(times), drive)[self.rows]

    def residuals(self, dynamics: EquationDynamics, substeps: int) -> np.ndarray:
        solver, windows = Solver("rk4", substeps), self.windows
        return self._of(solve(dynamics.along(windows), windows.states[:, 0], windows.times, solver))

    @cached_property
    def floor(self) -> float:
        """The squared error of the snapshots' own states."""
        return float(np.square(self._of(self.windows.states)).sum())

    def spills(self, dynamics: EquationDynamics, substeps: int, error: float) -> bool:
        """Whether the top quarter of the modes holds a share of a squared error that matters."""
        solver, windows = Solver("rk4", substeps), self.windows
        paths = solve(dynamics.along(windows), windows.states[:, 0], windows.times, solver)
        lower = paths.coefficients.clone()
        lower[..., 3 * lower.shape[-1] // 4 :] = 0
        change = self._of(paths) - self._of(State(lower, paths.frame))
        return bool(change @ change > _SPILT * error)

    @cached_property
    def persistence(self) -> float:
        """The squared error of forecasting no change."""
        return float(np.square(self._of(self.windows.states[:, [0] * self.rows.shape[1]])).sum())

    @cached_property
    def blocks(self) -> np.ndarray:
        """Each residual's block of time or space; blocks have nearly independent errors."""
        groups, parts = [], math.ceil(_BLOCKS / len(self.records))
        for number, (record, used) in enumerate(zip(self.records, self._used, strict=True)):
            index = used.nonzero()[:, 0 if len(record.times) > 4 * parts else 2].cpu().numpy()
            groups.append(number * parts + index * parts // (index.max(initial=0) + 1))
        return np.concatenate(groups)

    @cached_property
    def _used(self) -> list[Tensor]:
        return [record.samples.values.isfinite()[1:] for record in self.records]

    def white_noise(self, residuals: np.ndarray) -> Noise:
        """The part of some residuals that is rough in time or along the last axis."""
        parts = np.split(residuals, np.cumsum([int(used.sum()) for used in self._used])[:-1])
        grids = [np.full(used.shape, np.nan) for used in self._used]
        for grid, used, part in zip(grids, self._used, parts, strict=True):
            grid[used.cpu().numpy()] = part
        variances = []
        for channel in range(grids[0].shape[1]):
            own = [grid[:, channel] for grid in grids]
            bends = (
                np.concatenate([np.diff(one, 2, axis).ravel() for one in own]) / 6**0.5
                for axis in (0, -1)
            )
            kept = [one[np.isfinite(one)] for one in (*bends, np.concatenate(own, None))]
            variances.append(
                (min(float(np.mean(one**2)) for one in kept if one.size) + 1e-18, 0.0, 1.0, 0.0)
            )
        return Noise(tuple(variances))

    def _of(self, paths: State) -> np.ndarray:
        later = self.windows.valid.clone()
        later[:, 0] = False
        states, first, parts = paths[later], 0, []
        for record, used in zip(self.records, self._used, strict=True):
            samples, own = record.samples[1:], states[first : first + len(used)]
            own = State(own.coefficients[:, : samples.values.shape[1]], own.frame)
            errors = self.space.decode(own, samples.points) - samples.values
            if record.spread is not None:
                errors = errors * record.spread[1:][used].median() / record.spread[1:]
            parts.append(errors[used])
            first += len(used)
        if (residuals := torch.cat(parts)).abs().max() > _RUNAWAY:
            raise DivergenceError("The law's forecasts blow up.")
        return residuals.cpu().numpy()
