"""Checking the bare arrays that a caller hands to a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdelearn.errors import InputError
from sdelearn.observations.types import Labels, Trajectory


@dataclass(frozen=True)
class Positions:
    """A grid with its ticks sorted and the way back to the caller's order, or scattered points."""

    grid: tuple[np.ndarray, ...] | None = None
    ranks: tuple[np.ndarray, ...] = ()
    points: np.ndarray | None = None

    @staticmethod
    def parse(given: Any, labels: Labels, name: str) -> "Positions":
        count = len(labels.axes)
        if isinstance(given, tuple | list) and len(given) == count and np.ndim(given[0]):
            axes = [_numbers(ticks, name) for ticks in given]
        else:
            array = _numbers(given, name)
            if count > 1 and array.ndim == 2 and array.shape[1] == count:
                return Positions(points=array)
            axes = [array]
        if len(axes) != count or any(ticks.size != max(ticks.shape) for ticks in axes):
            wanted = (
                f"a tuple of 1-D arrays ({', '.join(labels.axes)})" if count > 1 else "a 1-D array"
            )
            raise InputError(f"{name} has the shapes {[a.shape for a in axes]}. Give {wanted}.")
        grid, ranks = zip(*(np.unique(a.ravel(), return_inverse=True) for a in axes), strict=True)
        if count == 1 and len(grid[0]) < len(ranks[0]):
            return Positions(points=axes[0].reshape(-1, 1))
        if any(len(ticks) < len(rank) for ticks, rank in zip(grid, ranks, strict=True)):
            raise InputError(f"An axis of {name} repeats a position. Give each tick once.")
        return Positions(grid, ranks)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ranks)) if self.points is None else (len(self.points),)

    def without_values(self) -> Trajectory:
        return Trajectory(
            np.zeros(1), {}, self.grid, None if self.points is None else self.points[None]
        )

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Put (time, *shape) values back in the caller's order."""
        return values[np.ix_(np.arange(len(values)), *self.ranks)] if self.ranks else values


def as_times(given: Any, labels: Labels) -> np.ndarray:
    times = _numbers(given, "t").ravel()
    if (np.diff(times) < 0).any():
        raise InputError(
            f"{labels.time} decreases, but forecasts run forward from t[0]. Sort the times."
        )
    return times


def as_snapshot(given: Any, positions: Positions, time: float, labels: Labels) -> Trajectory:
    """One snapshot, from an array or a dict of arrays at these positions."""
    named = dict(given) if isinstance(given, Mapping) else {"": given}
    if len(named) == len(labels.fields) == 1:
        named = dict(zip(labels.fields, named.values(), strict=True))
    if set(named) != set(labels.fields):
        raise InputError(
            f"The model has the fields {', '.join(labels.fields)}. Give a dict with those keys."
        )
    values = {}
    for name, field in named.items():
        array = _array(field, name)
        if array.shape != positions.shape:
            raise InputError(
                f"{name} has the shape {array.shape}, but its positions have {positions.shape}. "
                f"Give one snapshot, with its axes in the order {', '.join(labels.axes)}."
            )
        values[name] = array[np.ix_(*map(np.argsort, positions.ranks))][None]
    where = positions.without_values()
    return Trajectory(np.array([time]), values, where.grid, where.points)


def _array(given: Any, name: str) -> np.ndarray:
    try:
        array = np.ma.asarray(given.detach().cpu().numpy() if hasattr(given, "detach") else given)
    except ValueError:
        raise InputError(f"{name} is ragged. Give a rectangular array.") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} holds {array.dtype}, not numbers. Convert it.")
    return np.ma.filled(array.astype(np.result_type(array.dtype, float)), np.nan)


def _numbers(given: Any, name: str) -> np.ndarray:
    array = np.atleast_1d(_array(given, name))
    if not array.size or np.iscomplexobj(array) or not np.isfinite(array).all():
        raise InputError(f"{name} is empty, complex or not finite. Give real, finite numbers.")
    return array
