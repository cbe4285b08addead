"""External inputs, interpolated in time and space for a batch of states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.observations.types import Input
from sdelearn.spectral import Points
from sdelearn.spectral.space import along_axes
from sdelearn.spectral.splines import Splines


@dataclass(frozen=True)
class InputSignal:
    """One input in all runs: its values in the user's units, over inner times and positions.

    Attributes:
        series: splines in time of the input's values on a grid that the runs share.
        axes: for each axis of that grid, splines that give the interpolation weights of its ticks.
    """

    series: Splines
    axes: tuple[Splines, ...]
    varies_in_time: bool
    low: float
    high: float

    @staticmethod
    def of(name: str, runs: Sequence[Input], units: Units) -> "InputSignal":
        grids = [run.grid for run in runs if run.grid]
        grid = [np.unique(np.concatenate(ticks)) for ticks in zip(*grids, strict=True)]
        knots, values = zip(*(_bridged(name, run, grid) for run in runs), strict=True)
        series = Splines.through([units.inner_times(t).numpy() for t in knots], values)
        pairs = zip(grid, units.lengths, strict=False)
        axes = tuple(Splines.through([x / length], [np.eye(len(x))], False) for x, length in pairs)
        low, high = min(v.min() for v in values), max(v.max() for v in values)
        return InputSignal(series, axes, any(len(t) > 1 for t in knots), float(low), float(high))

    def to(self, device: torch.device) -> "InputSignal":
        axes = tuple(axis.to(device) for axis in self.axes)
        return replace(self, series=self.series.to(device), axes=axes)


@dataclass(frozen=True)
class Drive:
    """The external inputs of a batch of states, indexed like that batch.

    Attributes:
        signals: in the order of `Labels.inputs`.
        runs: the run of each state.
    """

    signals: tuple[InputSignal, ...] = ()
    runs: Int[Tensor, "*batch"] | None = field(default=None, compare=False)

    @staticmethod
    def of(names: Sequence[str], runs: Sequence[Mapping[str, Input]], units: Units) -> "Drive":
        """The drive of a batch with one state per run."""
        if missing := [name for name in names if any(name not in run for run in runs)]:
            raise InputError(
                f"The model needs the input {missing[0]!r}, which these data lack. Give it, as "
                f"with --data.inputs {missing[0]} or forecast(…, inputs={{{missing[0]!r}: …}})."
            )
        signals = tuple(InputSignal.of(name, [run[name] for run in runs], units) for name in names)
        return Drive(signals, torch.arange(len(runs))) if signals else Drive()

    @staticmethod
    def joined(drives: Sequence["Drive"], counts: Sequence[int]) -> "Drive":
        """Concatenate drives from the same data, the i-th for `counts[i]` states."""
        runs = [d.runs.expand(n) for d, n in zip(drives, counts, strict=True) if d.runs is not None]
        return replace(drives[0], runs=torch.cat(runs)) if runs else Drive()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Drive":
        return self  # immutable, and may be large

    def __getitem__(self, batch_index: Any) -> "Drive":
        return self if self.runs is None else replace(self, runs=self.runs[batch_index])

    def repeated(self, times: int) -> "Drive":
        """The drive with each run repeated `times` along a new last batch dimension."""
        if self.runs is None:
            return self
        return replace(self, runs=self.runs[..., None].expand(*self.runs.shape, times))

    def to(self, device: torch.device) -> "Drive":
        if self.runs is None:
            return self
        return Drive(tuple(signal.to(device) for signal in self.signals), self.runs.to(device))

    def on_grid(
        self, number: int, t: Float[Tensor, " batch"], derivative: int = 0
    ) -> Float[Tensor, "batch *tick"]:
        """Input `number` on its own grid at times `t`; consecutive times may share a state."""
        assert self.runs is not None
        runs = self.runs.flatten().repeat_interleave(len(t) // self.runs.numel())
        return self.signals[number].series(runs, t, derivative)

    def at(
        self, number: int, t: Float[Tensor, " batch"], points: Points, orders: Sequence[int]
    ) -> Float[Tensor, "batch 1 *#point"]:
        """Input `number`, or its spatial derivative of `orders` in inner lengths, at `points`."""
        values, axes = self.on_grid(number, t)[:, None], self.signals[number].axes
        if not axes:
            return values.view(-1, 1, *[1] * points.rank) * (not any(orders))
        weights = [
            spline(torch.zeros_like(x, dtype=torch.long), x, order)
            for spline, x, order in zip(axes, points.coordinates, orders, strict=True)
        ]
        if not points.scattered:
            return along_axes(values, weights)
        values = values.expand(-1, weights[0].shape[-2], *values.shape[2:])
        for own in reversed(weights):
            spare = [1] * (values.ndim - 3)
            values = (values * own.view(-1, own.shape[-2], *spare, own.shape[-1])).sum(-1)
        return values[:, None]


def _bridged(name: str, run: Input, grid: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the input's values (time, *grid), linearly interpolated across gaps."""
    times = np.zeros(1) if run.times is None else run.times
    own = run.grid or [x[:1] for x in grid]
    values = np.array(run.values, float).reshape(len(times), *map(len, own))
    if not np.isfinite(values).any():
        raise InputError(f"The input {name!r} has no value in one of the runs. Give it one.")
    for axis, (old, new) in enumerate(zip([times, *own], [times, *grid], strict=True)):
        if len(old) < len(new) or not np.isfinite(values).all():
            values = np.apply_along_axis(bridge, axis, values, old, new)
    return times, values


def bridge(values: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Interpolate the finite `values` linearly from the points `old` to the points `new`."""
    there = np.isfinite(values)
    return np.interp(new, old[there], values[there]) if there.any() else np.full(len(new), np.nan)
