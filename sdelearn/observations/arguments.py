"""Checking the bare arrays that a caller hands to a model."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sdelearn.errors import InputError
from sdelearn.observations import dates
from sdelearn.observations.limits import MOST_TICKS, SMALLER_FORECAST, check_magnitude
from sdelearn.observations.types import Input, Labels, Trajectory


@dataclass(frozen=True)
class Positions:
    """A sorted grid, with the indices that restore the caller's order, or scattered points."""

    grid: tuple[np.ndarray, ...] | None = None
    ranks: tuple[np.ndarray, ...] = ()
    points: np.ndarray | None = None

    @staticmethod
    def parse(given: Any, labels: Labels, name: str) -> "Positions":
        count = len(labels.axes)
        if not count:
            if given is not None and np.size(given):
                raise InputError(f"This model's readings have no position. Give None for {name}.")
            return Positions(())
        if given is None:
            raise InputError(
                f"This model's readings lie along {', '.join(labels.axes)}. Give {name}, their "
                "positions."
            )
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

    def without(self, axis: int) -> "Positions":
        """The grid of a boundary face normal to `axis`."""
        grid, ranks = (part[:axis] + part[axis + 1 :] for part in (self.grid or (), self.ranks))
        return Positions(grid or None, ranks)

    def without_values(self) -> Trajectory:
        return Trajectory(
            np.zeros(1), {}, self.grid, None if self.points is None else self.points[None]
        )

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Put (time, *shape) values back in the caller's order."""
        return values[np.ix_(np.arange(len(values)), *self.ranks)] if self.ranks else values


def as_times(given: Any, labels: Labels) -> np.ndarray:
    times = _elapsed(given, "t", labels).ravel()
    if len(times) > MOST_TICKS:
        raise InputError(
            f"t has {len(times):,} values, past the limit of {MOST_TICKS:,}. {SMALLER_FORECAST}"
        )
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
        values[name] = np.asarray(array[np.ix_(*map(np.argsort, positions.ranks))])[None]
    where = positions.without_values()
    return Trajectory(np.array([time]), values, where.grid, where.points)


def as_inputs(
    given: Any, positions: Positions, times: np.ndarray, labels: Labels
) -> dict[str, Input]:
    """Inputs by name: numbers, or arrays over the times, the positions or both."""
    if not isinstance(given, Mapping | None):
        raise InputError("inputs must be a dict by name, such as {'power': series}.")
    if unknown := [name for name in given or {} if name not in labels.inputs]:
        raise InputError(
            f"The model has no input {unknown[0]!r}. It has {', '.join(labels.inputs) or 'none'}; "
            "a fit takes them with --data.inputs."
        )
    return {
        name: as_input(values, name, positions, times, labels)
        for name, values in (given or {}).items()
    }


def as_input(
    given: Any,
    name: str,
    positions: Positions,
    times: np.ndarray,
    labels: Labels,
    real: bool = True,
) -> Input:
    """An `Input` from a DataArray, on its own coordinates, or from a bare array, by its shape."""
    values = _array(given, name)
    if (real and np.iscomplexobj(values)) or np.isinf(values).any():
        raise InputError(f"{name} is complex or infinite. Give real numbers, and NaN in gaps.")
    if values.ndim and hasattr(given, "dims") and set(given.dims) <= set(given.coords):
        return _labelled(given, name, labels)
    series, profile = (len(times),), positions.shape if positions.grid else None
    if values.shape == series == profile:
        raise InputError(
            f"{name} has {len(times)} values, as both t and x have. Give it as an xarray "
            f"DataArray over {labels.time} or {labels.axes[0]}."
        )
    if values.shape not in ((), series, profile, profile and series + profile):
        raise InputError(
            f"{name} has the shape {values.shape}. Give a number, a value for each of the "
            f"{len(times)} times, one for each position of a grid, or an array over both."
        )
    clock = grid = None
    if values.shape not in ((), series):
        grid, values = positions.grid, values[(..., *np.ix_(*map(np.argsort, positions.ranks)))]  # type: ignore[arg-type]
    if values.shape not in ((), profile):
        clock, firsts = np.unique(times, return_index=True)
        values = values[firsts]
    return Input(values, clock, grid)


def as_ends(
    given: Any,
    ends: Sequence[tuple[int, int]],
    positions: Positions,
    times: np.ndarray,
    labels: Labels,
) -> dict[tuple[int, int, int], Input]:
    """Boundary values by (field, axis, end), from an entry for each end, or dicts of entries."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        entries = [(name, own) for name, own in given.items() if own is not None]
    elif isinstance(given, tuple | list) and any(isinstance(one, Mapping) for one in given):
        own = [
            one if isinstance(one, Mapping) else {"": one} if one is not None else {}
            for one in given
        ]
        entries = [(name, [one.get(name) for one in own]) for name in set().union(*own)]
    else:
        entries = [("", given)]
    found = {}
    for name, series in entries:
        if name not in labels.fields and len(labels.fields) > 1:
            raise InputError(f"Give boundary as a dict by field: {', '.join(labels.fields)}.")
        if not isinstance(series, tuple | list) or (
            len(series) != len(ends) and any(one is not None for one in series)
        ):
            raise InputError(
                f"The model has {len(ends)} ends. Give boundary as a tuple with a series or None "
                "for each, lower before upper; --data.basis chebyshev has two on an axis."
            )
        field = labels.fields.index(name) if name in labels.fields else 0
        for (axis, end), values in zip(ends, series, strict=False):
            if values is not None:
                face = positions.without(axis)
                others = replace(labels, axes=labels.axes[:axis] + labels.axes[axis + 1 :])
                found[field, axis, end] = as_input(
                    values, "boundary", face, times, others, real=False
                )
    return found


def _labelled(given: Any, name: str, labels: Labels) -> Input:
    clocks = [dim for dim in given.dims if dim not in labels.axes]
    axes = [dim for dim in labels.axes if dim in given.dims]
    if len(clocks) > 1 or len(axes) not in (0, len(labels.axes)):
        raise InputError(
            f"{name} lies over {', '.join(given.dims)}. Give it over {labels.time}, over "
            f"{', '.join(labels.axes)}, or over both."
        )
    given = given.transpose(*clocks, *axes).drop_duplicates(...).sortby([*clocks, *axes])
    clock = _elapsed(given[clocks[0]].values, labels.time, labels) if clocks else None
    grid = tuple(_numbers(given[axis].values, axis) for axis in axes)
    return Input(_array(given, name), clock, grid or None)


def _elapsed(given: Any, name: str, labels: Labels) -> np.ndarray:
    """Times as numbers. They may be dates if those of the training data were."""
    with suppress(ValueError, TypeError, RuntimeError):  # anything but dates is checked below
        if labels.epoch and (stamps := np.asarray(given)).dtype.kind == "M":
            seconds = (stamps - np.datetime64(labels.epoch)) / np.timedelta64(1, "s")
            given = seconds / dates.SECONDS[labels.units[labels.time]]
    return _numbers(given, name)


def _array(given: Any, name: str) -> np.ndarray:
    try:
        array = np.ma.asarray(given.detach().cpu().numpy() if hasattr(given, "detach") else given)
    except ValueError:
        raise InputError(f"{name} is ragged. Give a rectangular array.") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} holds {array.dtype}, not numbers. Convert it.")
    values = np.ma.filled(array.astype(np.result_type(array.dtype, float)), np.nan)
    check_magnitude(values, name)
    return values


def _numbers(given: Any, name: str) -> np.ndarray:
    array = np.atleast_1d(_array(given, name))
    if not array.size or np.iscomplexobj(array) or not np.isfinite(array).all():
        raise InputError(f"{name} is empty, complex or not finite. Give real, finite numbers.")
    return array
