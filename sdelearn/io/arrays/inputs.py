"""Giving each trajectory its part of the arrays that are inputs."""

from dataclasses import replace

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.placement import placements
from sdelearn.io.arrays.variable import Others, Variable
from sdelearn.io.tables.column import Column
from sdelearn.io.tables.inputs import from_rows
from sdelearn.observations import dates, names
from sdelearn.observations.names import Role
from sdelearn.observations.observations import Observations
from sdelearn.observations.types import Input, Labels, Trajectory


def along_field(given: Variable, field: Variable) -> Variable | None:
    """The input as an array that broadcasts against the field, if it has no other axes."""
    if given.dtype.kind not in "fiu":
        raise InputError(f"The input {given.name!r} does not hold real numbers.")
    found = placements(given, field)
    if len(found) > 1:
        raise InputError(
            f"The input {given.name!r}, of shape {given.shape}, fits several axes of "
            f"{field.name!r}, {field.shape}. Store it with the field's axes, of length one where "
            "it does not vary."
        )
    if not found:
        return None
    shape = [size if axis in found[0] else 1 for axis, size in enumerate(field.shape)]
    return given.squeezed().transposed(np.argsort(found[0]).tolist()).reshaped(shape)


def of_run(name: str, values: np.ndarray, run: Trajectory) -> Input:
    """An `Input` from an array laid out like the run's fields, perhaps with axes of length one."""
    timed = len(values) > 1
    if values[0].size == 1:
        return Input(values.ravel(), run.times) if timed else Input(values.reshape(()))
    if run.grid is None:
        times, points = run.samples()
        whole = np.broadcast_to(values, (len(run.times), values.shape[1]))
        keys = [Column("", ticks) for ticks in (np.nan_to_num(times), *points.T)]
        return from_rows(Column(name, whole.ravel()), keys)
    values = np.broadcast_to(values, (len(values), *map(len, run.grid)))
    return Input(values, run.times, run.grid) if timed else Input(values[0], None, run.grid)


def with_own_axes(
    observations: Observations, given: Variable, others: Others, count: int, numbers: np.ndarray
) -> Observations:
    """Add an input that has a clock or a grid of its own, such as q over t_q.

    The source has `count` runs, of which the observations are those with these `numbers`.
    """
    runs, labels = observations.trajectories, observations.labels
    given = given.squeezed()
    axes = [_own_axis(given, index, others, labels) for index in range(len(given.shape))]
    roles = [role for role, _ in axes]
    counts = [size for size, role in zip(given.shape, roles, strict=True) if role < 0]
    places = sorted(role for role in roles if role > 0)
    if (
        counts not in ([], [count])
        or roles.count(0) > 1
        or places not in ([], list(range(1, len(labels.axes) + 1)))
    ):
        raise InputError(
            f"The input {given.name!r}, of shape {given.shape}, fits neither the trajectories, "
            f"the times nor the positions. Store its own times as t_{given.leaf}."
        )
    values = given.values.astype(np.float64).transpose(np.argsort(roles))
    ticks = dict(axes)
    grid = tuple(ticks[role] for role in places) or None
    own = [
        Input(np.asarray(values[number] if counts else values), ticks.get(0), grid)
        for number in numbers
    ]
    name = given.leaf
    units = labels.units | ({name: given.unit} if given.unit else {})
    return replace(
        observations,
        trajectories=tuple(
            replace(run, inputs=run.inputs | {name: part})
            for run, part in zip(runs, own, strict=True)
        ),
        labels=replace(labels, inputs=(*labels.inputs, name), units=units),
    )


def _own_axis(
    given: Variable, index: int, others: Others, labels: Labels
) -> tuple[int, np.ndarray]:
    """The role of an input's axis (0 time, from 1 a space axis, -1 neither) and its coordinates."""
    vectors = [
        other
        for other in others.values()
        if other.extents == (given.shape[index],)
        and (given.dims is None or other.dims in (None, (given.dims[index],)))
    ]
    for other in sorted(vectors, key=lambda other: given.leaf not in other.name):
        words = [other.leaf, other.leaf.removesuffix(f"_{given.leaf}")]
        words += names.words(other.leaf)
        if (
            other.dtype.kind in "Mm"
            or labels.time in words
            or Role.TIME in map(names.role_of, words)
        ):
            return 0, _on_clock(other, labels)
        for axis, name in enumerate(labels.axes, start=1):
            if names.find_axis(names.Axis(name, Role.SPACE), words):
                return axis, other.values.ravel().astype(np.float64)
    return -1, np.empty(0)


def _on_clock(clock: Variable, labels: Labels) -> np.ndarray:
    times, unit, epoch = dates.to_numbers(clock.values.ravel(), clock.unit)
    wanted = labels.units.get(labels.time)
    if epoch and labels.epoch:
        return dates.rebase(times, (str(unit), epoch), (str(wanted), labels.epoch))
    if epoch or (unit and wanted and dates.full_unit(unit) != dates.full_unit(wanted)):
        raise InputError(
            f"{clock.name!r} and {labels.time!r} count time differently. Convert one of them."
        )
    return times
