"""Finding the times and the positions of an array whose axes have known roles."""

from typing import NamedTuple

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.placement import initial_axis, placed, placements, varying
from sdelearn.io.arrays.variable import Others, Variable
from sdelearn.io.request.request import Request
from sdelearn.observations import names
from sdelearn.observations.names import Axis, Role


class Coordinate(NamedTuple):
    name: str
    values: np.ndarray  # broadcasts against the field
    unit: str | None = None


def find_time(field: Variable, axes: list[Axis], others: Others, request: Request) -> Coordinate:
    for index, axis in enumerate(axes):
        if axis.role is Role.TIME:
            return _coordinate(field, axes, index, others, request)
    shape = (1,) * len(axes)
    for name, role in request.coordinates_among([n for n, v in others.items() if v.size == 1]):
        if role is Role.TIME:
            return _stored(others[name], others[name].values.reshape(shape), role, request)
    return Coordinate("t", np.full(shape, np.nan))


def find_positions(
    field: Variable, axes: list[Axis], others: Others, request: Request
) -> list[Coordinate]:
    positions = [
        _coordinate(field, axes, index, others, request)
        for index, axis in enumerate(axes)
        if axis.role is Role.SPACE
    ]
    sensors = {index for index, axis in enumerate(axes) if axis.role is Role.SENSOR}
    if sensors:
        fitting = [name for name, other in others.items() if placements(other, field)]
        for name, role in request.coordinates_among(fitting):
            arrays = [a for a in placed(others[name], field) if sensors & set(varying(a))]
            if role is Role.SPACE and arrays:
                positions.append(Coordinate(others[name].leaf, arrays[-1], others[name].unit))
    if not positions:
        positions = _of_one_probe(field, axes, others, request)
    if sensors:
        _check_sensors(field, axes, positions, request)
    for position in positions:
        if position.values.dtype.kind not in "fiu":
            raise InputError(f"The positions {position.name!r} are not real numbers.")
    return [positions[i] for i in names.standard_order(request.usual(p.name) for p in positions)]


def _check_sensors(
    field: Variable, axes: list[Axis], positions: list[Coordinate], request: Request
) -> None:
    """Raise if a sensor axis has no position, or if a supposed position may be a field."""
    spans = {position.name: set(varying(position.values)) for position in positions}
    for index, axis in enumerate(axes):
        is_placed = any(index in span for span in spans.values())
        if axis.role is Role.SENSOR and field.shape[index] > 1 and not is_placed:
            raise InputError(
                f"None of {names.listing(spans)} changes along axis {index} of {field.name!r}, "
                f"{field.shape}. Name its position in --data.axes, or leave that hint out."
            )
    timed = {index for index, axis in enumerate(axes) if axis.role is Role.TIME}
    doubtful = [
        position
        for position in positions
        if field.dims is None
        or (spans[position.name] & timed and position.name not in request.aliases)
    ]
    if doubtful and not request.axes and len({p.values.shape for p in positions}) > 1:
        fullest = max(doubtful, key=lambda position: position.values.size)
        raise InputError(
            f"{fullest.name!r} may be a moving position or a field. Use --data.axes t,sensor "
            "if it is a position, and --data.axes t,x if it is not."
        )


def _of_one_probe(
    field: Variable, axes: list[Axis], others: Others, request: Request
) -> list[Coordinate]:
    """The position in each run of a field with no space axis; empty for a plain time series."""
    refusal = InputError(
        f"Found no positions for {field.name!r}, of shape {field.shape}. Store them as x "
        "(and y, z), or name a space axis in --data.axes."
    )
    roles = [axis.role for axis in axes]
    if Role.TIME not in roles or Role.SENSOR in roles:
        raise refusal
    positions = []
    for name, role in request.coordinates_among(list(others)):
        if role is Role.SPACE:
            arrays = placed(others[name], field)
            fixed = [array for array in arrays if roles.index(Role.TIME) not in varying(array)]
            if not fixed:
                raise refusal
            positions.append(_stored(others[name], fixed[0], role, request))
    if not positions and (point := request.listed(Axis("x", Role.SPACE), 1)) is not None:
        shaped = point.reshape(-1, *[1] * len(axes))
        positions = list(map(Coordinate, names.STANDARD_AXES, shaped))
    if not positions and request.needs_positions:
        raise refusal
    return positions


def _coordinate(
    field: Variable, axes: list[Axis], index: int, others: Others, request: Request
) -> Coordinate:
    """The coordinate along an axis: by name, else the only monotonic vector, else equal steps."""
    axis, size = axes[index], field.shape[index]
    claimed = {other.name for other in axes if other != axis}
    free = {name: other for name, other in others.items() if name not in claimed}
    if field.dims is not None:
        free = {n: v for n, v in free.items() if v.dims is None or field.dims[index] in v.dims}
    name = names.find_axis(axis, free)
    if name is None and field.dims is not None and field.dims[index] in free:
        name = field.dims[index]
    if name is not None:
        for array in reversed(placed(free[name], field)):
            span = varying(array)
            if (index in span or size == 1) and (
                len(span) == 1 or not _is_slice(free[name], field)
            ):
                return _stored(free[name], array, axis.role, request)
        if len(free[name].extents) == 1 or len(free[name].extents) == len(field.extents):
            raise InputError(
                f"{name!r}, of shape {free[name].shape}, does not run along axis {index} of "
                f"{field.name!r}, {field.shape}. Check the order in --data.axes."
            )
    shape = [size if other == index else 1 for other in range(len(axes))]
    unnamed = [
        other
        for name, other in free.items()
        if other.extents == (size,)
        and field.shape.count(size) == 1
        and request.role_of(name) is None
        and (other.dims is None or field.dims is None or field.dims[index] in other.dims)
        and _is_monotonic(other.values.ravel())
        and not _is_slice(other, field)
    ]
    hinted = request.is_spaced(axis) or request.listed(axis, size) is not None
    if len(unnamed) == 1 and not hinted:
        request.note(f"{unnamed[0].name!r} is taken as the coordinate {axis.name!r}.")
        return Coordinate(axis.name, unnamed[0].values.reshape(shape), unnamed[0].unit)
    step = others.get(f"d{axis.name}") or others.get(f"d{request.usual(axis.name)}")
    if step and step.size == 1 and step.values.item() > 0 and not hinted:
        request.note(f"{axis.name!r} counts from 0 in steps of {step.name!r}.")
        return Coordinate(axis.name, step.values.item() * np.arange(size).reshape(shape), step.unit)
    return Coordinate(axis.name, request.counted(axis, size).reshape(shape))


def _stored(variable: Variable, array: np.ndarray, role: Role, request: Request) -> Coordinate:
    spaced = request.respaced(Axis(variable.leaf, role), array)
    return Coordinate(variable.leaf, spaced, variable.unit if spaced is array else None)


def _is_slice(part: Variable, whole: Variable) -> bool:
    return initial_axis(part, whole) is not None


def _is_monotonic(vector: np.ndarray) -> bool:
    return bool((vector[1:] > vector[:-1]).all() or (vector[1:] < vector[:-1]).all())
