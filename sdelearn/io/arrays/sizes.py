"""Which axis of an unlabelled array is which, from the sizes of the arrays beside it."""

from itertools import product

from sdelearn.errors import InputError
from sdelearn.io.arrays.placement import (
    initial_axis,
    placed,
    varying,
)
from sdelearn.io.arrays.variable import Others, Variable
from sdelearn.io.request.request import Request
from sdelearn.observations import names
from sdelearn.observations.names import STANDARD_AXES, Axis, Role

Reading = tuple[Axis | None, ...]
_TRAJECTORY = Axis("trajectory", Role.TRAJECTORY)
SENSOR_AXIS = Axis("sensor", Role.SENSOR)
_COMPONENTS = Axis("field", Role.FIELD)


def by_size(field: Variable, others: Others, request: Request) -> list[Axis]:
    if len(field.shape) > 6:
        raise InputError(f"{field.name!r} has the shape {field.shape}: too many axes for a field.")
    initial = _initial_condition(field, others, request)
    usable = {n: v for n, v in others.items() if v.size > 1 and (not initial or n != initial[0])}
    options, misfits = {}, []
    for axis in request.coordinates_among(list(usable)):
        if found := [varying(array) for array in placed(usable[axis.name], field)]:
            if found[0]:
                options[axis] = found
        else:
            misfits.append(axis)
    if initial:
        request.note(f"{initial[0]!r} is the initial condition of {field.name!r}, not a grid.")
        if not any(axis.role is Role.TIME for axis in options):
            options[Axis("t", Role.TIME)] = [[initial[1]]]
    readings = {
        _reading(dict(zip(options, choice, strict=True)), len(field.shape))
        for choice in product(*options.values())
    }
    possible = [reading for reading in readings if reading is not None]
    fewest = min((reading.count(None) for reading in possible), default=0)
    for axis in misfits:
        # A y or z that fits no axis is ignored, provided that every axis has a coordinate.
        if fewest or not names.direction(axis.name):
            raise InputError(
                f"{axis.name!r} has the shape {usable[axis.name].shape}, which fits no axis of "
                f"{field.name!r}, {field.shape}. Correct it, or choose with --data.fields."
            )
    possible = [reading for reading in possible if reading.count(None) == fewest]
    timed = any(
        role is Role.TIME
        for _, role in request.coordinates_among([n for n, v in others.items() if v.size == 1])
    )
    best = [_with_components(r, field, request) or _completed(r, request) for r in possible]
    if len(best) != 1 or best[0] is None:
        raise _undecided(
            field, [axes for axes in best if axes], possible, timed and request.is_part
        )
    if _COMPONENTS in best[0]:
        request.note(f"The last axis of {field.name!r} is taken to hold its components.")
    if _TRAJECTORY in best[0]:
        position = best[0].index(_TRAJECTORY)
        request.note(
            f"Axis {position} of {field.name!r} is taken to count trajectories; if it holds "
            "several fields, call it field in --data.axes."
        )
    return best[0]


def _initial_condition(field: Variable, others: Others, request: Request) -> tuple[str, int] | None:
    for name, other in others.items():
        # u(x, 0) = x is an initial condition too, but there x is still the grid.
        is_grid = len(other.extents) == 1 and request.role_of(name) is not None
        if not is_grid and (axis := initial_axis(other, field)) is not None:
            return name, axis
    return None


def _reading(spans: dict[Axis, list[int]], rank: int) -> Reading | None:
    """The axes implied by the axes along which each coordinate varies; None if they clash."""
    axes: list[Axis | None] = [None] * rank
    for coordinate, span in spans.items():
        if coordinate.role is Role.TIME:
            if len(span) > 2:
                return None
            axes[span[0]] = _TRAJECTORY
            axes[span[-1]] = coordinate
    taken = {index for index, axis in enumerate(axes) if axis}
    for coordinate, span in spans.items():
        if coordinate.role is Role.SPACE:
            free = [index for index in span if index not in taken]
            if not free:
                return None
            if len(free) > 1 and free[0] == 0 and 1 in taken:  # (trajectory, t, sensor)
                axes[free.pop(0)] = _TRAJECTORY
            for index in free:
                axes[index] = coordinate if len(span) == 1 and not axes[index] else SENSOR_AXIS
    return tuple(axes)


def _with_components(reading: Reading, field: Variable, request: Request) -> list[Axis] | None:
    """The axes with the last one as components, or None if that does not fit.

    A last axis of two or three values without coordinates is too short to be spatial. It holds
    components if it has one for each space axis, or if another axis counts the runs.
    """
    if len(reading) < 3 or reading[-1] is not None or field.shape[-1] > 3:
        return None
    rest = reading[:-1]
    if rest[0] and rest[0].role is Role.TIME and not any(rest[1:]) and len(rest) <= 4:
        rest = (rest[0], *(Axis(name, Role.SPACE) for name in STANDARD_AXES[: len(rest) - 1]))
    axes = _completed(rest, request) or []
    spatial = sum(axis.role is Role.SPACE for axis in axes)
    if spatial == field.shape[-1] or (spatial and _TRAJECTORY in axes):
        return [*axes, _COMPONENTS]
    return None


def _completed(reading: Reading, request: Request) -> list[Axis] | None:
    """Name the axes that have no coordinates, where only one naming is plausible."""
    roles = [axis and axis.role for axis in reading]
    unknown = roles.count(None)
    timed, located = Role.TIME in roles, Role.SPACE in roles or Role.SENSOR in roles
    model_axes = request.expected.axes if request.expected else STANDARD_AXES[:1]
    fill: list[Axis]
    if not unknown:
        fill = []
    elif not timed and len(reading) == len(model_axes):
        fill = [Axis(name, Role.SPACE) for name in model_axes if name not in _names(reading)]
    elif not timed:
        fill = [Axis("t", Role.TIME)] if located else []
    elif located:
        fill = [_TRAJECTORY] if roles[0] is None and Role.TRAJECTORY not in roles else []
    elif unknown == 1 or roles[:2] == [Role.TRAJECTORY, Role.TIME]:
        fill = [Axis(name, Role.SPACE) for name in STANDARD_AXES[:unknown]]
    elif roles[:2] == [None, Role.TIME]:
        fill = [_TRAJECTORY, *(Axis(name, Role.SPACE) for name in STANDARD_AXES[: unknown - 1])]
    else:
        fill = []
    return [axis or fill.pop(0) for axis in reading] if len(fill) == unknown else None


def _names(reading: Reading) -> list[str]:
    return [axis.name for axis in reading if axis]


def _undecided(
    field: Variable, readings: list[list[Axis]], partial: list[Reading], is_snapshot: bool
) -> InputError:
    usual = {2: ["t,x", "x,t"], 3: ["trajectory,t,x", "t,x,y", "x,y,t"]}
    if is_snapshot:
        usual = {2: ["x,y", "y,x"], 3: ["x,y,z", "z,y,x", "x,y,field"]}
    examples = usual.get(len(field.shape), ["trajectory,t,x,y", "t,x,y,z", "t,x,y,field"])
    if len(readings) > 1:
        examples = sorted(",".join(_names(tuple(axes))) for axes in readings)
    elif len(partial) == 1 and partial[0].count(None) == 1:
        examples = [
            ",".join(axis.name if axis else name for axis in partial[0])
            for name in ("trajectory", "field")
        ]
    bare = not any(axis for reading in partial for axis in reading)
    return InputError(
        f"Nothing shows which axis of {field.name!r}, of shape {field.shape}, is which. "
        f"Give their order: {' or '.join(f'--data.axes {axes}' for axes in examples[:3])}."
        + bare
        * " An axis with no coordinates counts 0, 1, 2, ... unless you give its step and its "
        "start too: --data.spacing t=STEP,x=STEP@START."
    )
