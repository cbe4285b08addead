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
    arrays = with_inputs(as_grid(observations) or as_list(observations), observations)
    arrays = with_dates(arrays, labels)
    dataset = xarray.Dataset(arrays, attrs={DESCRIPTION: description(observations)})
    for name, unit in labels.units.items():
        if name in arrays and arrays[name][1].dtype.kind != "M":
            dataset[name].attrs["units"] = unit
    for name, standard in renamed.items():
        dataset[standard].attrs["long_name"] = name
    return dataset.set_coords([name for name in arrays if name not in quantities(labels)])


def _with_standard_axes(labels: Labels) -> Labels:
    """The labels with time and axes renamed t, x, y, z, if those names are free and enough."""
    standard = ("t", *STANDARD_AXES[: len(labels.axes)])
    if set(standard) & set(quantities(labels)) or len(labels.axes) > len(STANDARD_AXES):
        return labels
    renamed = dict(zip((labels.time, *labels.axes), standard, strict=True))
    units = {renamed.get(name, name): unit for name, unit in labels.units.items()}
    return replace(labels, time="t", axes=standard[1:], units=units)


def quantities(labels: Labels) -> tuple[str, ...]:
    """The names of the arrays that are not coordinates."""
    return (*labels.fields, *labels.inputs)


def counter(labels: Labels, name: str = "trajectory") -> str:
    """A name for an index dimension, with underscores appended until no label has it."""
    taken = name in (*quantities(labels), *labels.axes, labels.time)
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
    """The samples as 1-D arrays: trajectory number, time, position and fields."""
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


def with_inputs(arrays: Arrays, observations: TrajectorySet) -> Arrays:
    """The arrays with the inputs added. An input shares each dimension whose coordinates match."""
    labels, arrays = observations.labels, dict(arrays)
    for name in labels.inputs:
        runs = [run.inputs[name] for run in observations.trajectories if name in run.inputs]
        if len(runs) < len(observations.trajectories):
            continue
        ticks = [
            ({} if given.times is None else {labels.time: given.times})
            | dict(zip(labels.axes, given.grid or (), strict=False))
            for given in runs
        ]
        common = {
            dim: np.unique(np.concatenate([own[dim] for own in ticks if dim in own]))
            for dim in (labels.time, *labels.axes)
            if any(dim in own for own in ticks)
        }
        padded = np.full((len(runs), *map(len, common.values())), np.nan)
        for number, (given, own) in enumerate(zip(runs, ticks, strict=True)):
            places = (np.searchsorted(axis, own.get(dim, axis)) for dim, axis in common.items())
            shape = [len(own[dim]) if dim in own else 1 for dim in common]
            padded[number, ...][np.ix_(*places)] = given.values.reshape(shape)
        dims = []
        for dim, axis in ({counter(labels): np.arange(len(runs))} | common).items():
            shared = arrays[dim][0] == (dim,) and np.array_equal(arrays[dim][1], axis)
            dims.append(dim if shared else f"{dim}_{name}")
            arrays[dims[-1]] = ((dims[-1],), axis)
        arrays[name] = (tuple(dims), padded)
    return arrays


def clocks(labels: Labels) -> list[str]:
    """The names that the times of the fields, and of the inputs, can have."""
    return [labels.time, *(f"{labels.time}_{name}" for name in labels.inputs)]


def with_dates(arrays: Arrays, labels: Labels) -> Arrays:
    """The same arrays, with the times as dates if they were dates."""
    if labels.epoch is None:
        return arrays
    return arrays | {
        name: (dims, dates.to_dates(times, labels.units[labels.time], labels.epoch))
        for name, (dims, times) in arrays.items()
        if name in clocks(labels)
    }


def description(observations: TrajectorySet, **more: object) -> str:
    """JSON that names the fields, inputs, axes and periods, so that `read` need not infer them."""
    labels = observations.labels
    about = {
        "format": FORMAT_VERSION,
        "fields": labels.fields,
        "inputs": labels.inputs,
        "trajectory": counter(labels),
        "time": labels.time,
        "axes": labels.axes,
        "periods": observations.periods,
    }
    return json.dumps(about | more)
