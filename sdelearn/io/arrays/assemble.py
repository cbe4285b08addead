"""Splitting arrays whose axes have known roles into trajectories."""

from dataclasses import replace

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.coordinates import find_positions, find_time
from sdelearn.io.arrays.cut import plan, within_budget
from sdelearn.io.arrays.inputs import along_field, of_run, with_own_axes
from sdelearn.io.arrays.placement import placements, varying
from sdelearn.io.arrays.variable import Others, Variable
from sdelearn.io.request import selection
from sdelearn.io.request.request import Request
from sdelearn.observations import dates, names
from sdelearn.observations.limits import check_read_size, check_shape
from sdelearn.observations.names import Axis, Role
from sdelearn.observations.observations import Observations
from sdelearn.observations.types import Labels, Trajectory


def assemble(
    fields: list[Variable],
    inputs: list[Variable],
    axes: list[Axis],
    others: Others,
    request: Request,
) -> Observations:
    """Observations from fields of one shape. Data without a time get the single time NaN."""
    roles, first = [axis.role for axis in axes], fields[0]
    if any(roles.count(role) > 1 for role in (Role.TRAJECTORY, Role.TIME)):
        raise InputError(
            f"Of the axes {names.listing(axis.name for axis in axes)}, two have the same role. "
            "Set the roles with --data.axes, such as trajectory=NAME,t=NAME,x=NAME."
        )
    check_read_size(8 * max(first.shape, default=0), f"The longest axis of {first.name!r}")
    time = find_time(first, axes, others, request)
    positions = find_positions(first, axes, others, request)
    times, time_unit, epoch = dates.to_numbers(time.values, time.unit)
    coordinates = {time.name: times} | {position.name: position.values for position in positions}
    named = _by_label(fields, list(coordinates))
    given = {v.leaf: found for v in inputs if (found := along_field(v, first)) is not None}
    units = {name: variable.unit for name, variable in (named | given).items()}
    units |= {time.name: time_unit} | {position.name: position.unit for position in positions}
    labels = Labels(
        tuple(named),
        tuple(position.name for position in positions),
        time.name,
        {name: unit for name, unit in units.items() if unit},
        epoch,
        tuple(given),
    )
    counted = [axis for axis in axes if axis.role in (Role.TRAJECTORY, Role.SENSOR)]
    wanted = selection.by_axis(request, labels.time, labels.axes, counted)
    cut = plan(first, axes, coordinates, wanted, labels, request)
    cut = within_budget(cut, fields, axes, request)
    check_read_size(
        cut.of(first).size * sum(field.itemsize for field in fields),
        f"{names.listing(named)} over ({', '.join(axis.name for axis in axes)}), of shape "
        f"{cut.of(first).shape},",
        divisible=True,
    )

    def arranged(array: np.ndarray) -> np.ndarray:
        """A view with the axes (trajectory, time, *space)."""
        leading = (Role.TRAJECTORY, Role.TIME)
        padded = roles + [role for role in leading if role not in roles]
        array = array.reshape(array.shape + (1,) * (len(padded) - len(roles)))
        return np.moveaxis(array, [padded.index(role) for role in leading], (0, 1))

    runs = _trajectories(
        arranged(cut.array(times)),
        [arranged(cut.array(position.values)) for position in positions],
        [[axis for axis in varying(arranged(one.values)) if axis] for one in positions],
        {name: arranged(cut.of(field).values) for name, field in named.items()},
        {name: arranged(cut.of(v).values.astype(np.float64)) for name, v in given.items()},
    )
    observations = Observations(runs, labels)
    along = roles.index(Role.TRAJECTORY) if Role.TRAJECTORY in roles else None
    for variable in inputs:
        if variable.leaf not in given:
            count = 1 if along is None else first.shape[along]
            numbers = cut.indices.get(-1 if along is None else along, np.arange(count))
            observations = with_own_axes(observations, variable, others, count, numbers)
    _note_unused(first, {*coordinates, *(axis.name for axis in axes)}, others, request)
    return selection.selected(observations, wanted, request, cut.done)


def _by_label(fields: list[Variable], coordinates: list[str]) -> dict[str, Variable]:
    if len(fields) == 1 and fields[0].leaf in coordinates[1:]:
        return {"u": fields[0]}  # a solution called y, over the axes x and y
    leaves = [field.leaf for field in fields]
    return {field.leaf if leaves.count(field.leaf) == 1 else field.name: field for field in fields}


def _note_unused(field: Variable, used: set[str], others: Others, request: Request) -> None:
    """Note the unused arrays that could serve as inputs, listing scalars last."""
    explained = " ".join(note for note in request.notes if "not used" not in note)
    unused = [
        name
        for name, other in sorted(others.items(), key=lambda item: item[1].size == 1)
        if other.leaf not in used
        and other.dtype.kind in "fiu"
        and request.role_of(name) is None
        and placements(other, field)
        and repr(name) not in explained
    ]
    request.note_unused("Arrays", unused, unused)


def _trajectories(
    times: np.ndarray,
    positions: list[np.ndarray],
    spans: list[list[int]],
    values: dict[str, np.ndarray],
    inputs: dict[str, np.ndarray],
) -> tuple[Trajectory, ...]:
    """Split arrays with the axes (trajectory, time, *space) into trajectories.

    `spans` lists, for each position, the axes along which it varies.
    """
    count, *shape = next(iter(values.values())).shape
    check_shape((count,), 2000, "The list of trajectories")  # at a nominal 2000 bytes each
    if max(times.shape[2:], default=1) > 1:
        raise InputError("The time varies within a snapshot. Check the order in --data.axes.")
    times = np.broadcast_to(times.reshape(times.shape[:2]), (count, shape[0]))
    is_series = not any(spans) and set(shape[1:]) <= {1}
    if is_series:  # one probe has an axis for each of its coordinates
        shape, spans = [shape[0], *[1] * len(spans)], [[2 + axis] for axis in range(len(spans))]
        values, inputs = (
            {name: array.reshape(*array.shape[:2], *shape[1:]) for name, array in some.items()}
            for some in (values, inputs)
        )
    on_grid = sorted(spans) == [[axis] for axis in range(2, len(shape) + 1)]
    if not on_grid:
        check_shape((count, *shape, len(positions)), 8, "The list of positions")
    runs = []
    for index in range(count):
        own = [position[index if len(position) > 1 else 0] for position in positions]
        fields = {name: array[index] for name, array in values.items()}
        given = {name: array[index if len(array) > 1 else 0] for name, array in inputs.items()}
        if on_grid:
            order = (0, *(span[0] - 1 for span in spans))
            fields = {name: array.transpose(order) for name, array in fields.items()}
            given = {name: array.transpose(order) for name, array in given.items()}
            run = Trajectory(times[index].copy(), fields, tuple(axis.ravel() for axis in own))
        else:
            points = np.stack([np.broadcast_to(axis, shape) for axis in own], axis=-1)
            fields = {name: array.reshape(shape[0], -1) for name, array in fields.items()}
            given = {
                name: np.broadcast_to(array, (len(array), *shape[1:])).reshape(len(array), -1)
                for name, array in given.items()
            }
            run = Trajectory(
                times[index].copy(), fields, None, points.reshape(shape[0], -1, len(own))
            )
        # Runs of different lengths are padded with missing times.
        timed = ~np.isnan(run.times)
        if timed.any() and not timed.all():
            run = run.select(timed)
            given = {n: array[timed] if len(array) > 1 else array for n, array in given.items()}
        runs.append(replace(run, inputs={n: of_run(n, array, run) for n, array in given.items()}))
    return tuple(runs)
