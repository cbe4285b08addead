"""Observations as labelled arrays, for xarray and for the files that are written."""

import json
import math
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from sdelearn.observations import dates
from sdelearn.observations.description import DESCRIPTION, FORMAT_VERSION
from sdelearn.observations.limits import byte_limit
from sdelearn.observations.names import STANDARD_AXES
from sdelearn.observations.types import Labels, Trajectory, TrajectorySet

if TYPE_CHECKING:
    import xarray

Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]

# Padding runs to common times and points may multiply their size by this much, or fill this many
# values, whichever is more.
_PADDING_FACTOR = 4
_PADDING_VALUES = 2 * 10**7


def to_xarray(observations: TrajectorySet) -> "xarray.Dataset":
    """See `Observations.to_xarray`."""
    import xarray

    own = observations.labels
    labels = _with_standard_axes(own)
    renamed = dict(zip((own.time, *own.axes), (labels.time, *labels.axes), strict=True))
    periods = {renamed[name]: period for name, period in observations.periods.items()}
    observations = replace(observations, labels=labels, periods=periods)
    arrays = with_dates(as_grid(observations) or as_list(observations), labels)
    dataset = xarray.Dataset(arrays, attrs={DESCRIPTION: description(observations)})
    for name, unit in labels.units.items():
        if name in arrays and arrays[name][1].dtype.kind != "M":
            dataset[name].attrs["units"] = unit
    for name, standard in renamed.items():
        dataset[standard].attrs["long_name"] = name
    return dataset.set_coords([name for name in arrays if name not in labels.fields])


def _with_standard_axes(labels: Labels) -> Labels:
    """t, x, y and z, unless a field has one of those names."""
    standard = ("t", *STANDARD_AXES[: len(labels.axes)])
    if set(standard) & set(labels.fields):
        return labels
    renamed = dict(zip((labels.time, *labels.axes), standard, strict=True))
    units = {renamed.get(name, name): unit for name, unit in labels.units.items()}
    return replace(labels, time="t", axes=standard[1:], units=units)


def counter(labels: Labels, name: str = "trajectory") -> str:
    """A name for an index, which none of the user's names has."""
    taken = name in (*labels.fields, *labels.axes, labels.time)
    return counter(labels, name + "_") if taken else name


def as_grid(observations: TrajectorySet) -> Arrays | None:
    """Fields over (trajectory, time, *axes); None if they are scattered or need much padding."""
    runs, labels = observations.trajectories, observations.labels
    if any(run.grid is None for run in runs):
        return None
    own = [(run.times, *(run.grid or ())) for run in runs]
    common = [np.unique(np.concatenate(axis)) for axis in zip(*own, strict=True)]
    shape = (len(runs), *map(len, common))
    held = sum(math.prod(map(len, axes)) for axes in own)
    allowed = min(max(_PADDING_FACTOR * held, _PADDING_VALUES), byte_limit() // 8)
    if math.prod(shape) > max(held, allowed):
        return None
    dims = (counter(labels), labels.time, *labels.axes)
    arrays: Arrays = {
        dim: ((dim,), axis) for dim, axis in zip(dims, (np.arange(len(runs)), *common), strict=True)
    }
    for name in labels.fields:
        dtype = reduce(np.promote_types, {run.values[name].dtype for run in runs})
        padded = np.full(shape, np.nan, dtype)
        for target, axes, run in zip(padded, own, runs, strict=True):
            target[np.ix_(*map(np.searchsorted, common, axes))] = run.values[name]
        arrays[name] = (dims, padded)
    return arrays


def as_list(observations: TrajectorySet) -> Arrays:
    """Every sample along one dimension."""
    labels = observations.labels
    runs = [columns(run, labels) for run in observations.trajectories]
    numbers = np.repeat(np.arange(len(runs)), [len(run[labels.time]) for run in runs])
    joined = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    dims = (counter(labels, "sample"),)
    return {name: (dims, array) for name, array in ({counter(labels): numbers} | joined).items()}


def columns(run: Trajectory, labels: Labels) -> dict[str, np.ndarray]:
    """The time, the position and the fields of each sample, without the padding."""
    times, points = run.samples()
    values = {name: run.values[name].ravel() for name in labels.fields}
    table = {labels.time: times, **dict(zip(labels.axes, points.T, strict=True)), **values}
    if run.points is None:
        return table
    measured = ~np.logical_and.reduce([np.isnan(array) for array in values.values()])
    return {name: column[measured] for name, column in table.items()}


def with_dates(arrays: Arrays, labels: Labels) -> Arrays:
    """The same arrays, with the times as dates if they were dates."""
    if labels.epoch is None:
        return arrays
    dims, times = arrays[labels.time]
    return arrays | {
        labels.time: (dims, dates.to_dates(times, labels.units[labels.time], labels.epoch))
    }


def description(observations: TrajectorySet, **more: object) -> str:
    """JSON that spares a later reading any guesswork."""
    labels = observations.labels
    about = {
        "format": FORMAT_VERSION,
        "fields": labels.fields,
        "trajectory": counter(labels),
        "time": labels.time,
        "axes": labels.axes,
        "periods": observations.periods,
    }
    return json.dumps(about | more)
