"""Which axis of an array is which, from hints, dimension labels and sizes."""

from dataclasses import replace

from sdelearn.errors import InputError
from sdelearn.io.arrays.placement import placements
from sdelearn.io.arrays.sizes import SENSOR_AXIS, by_size
from sdelearn.io.arrays.variable import Others, Variable
from sdelearn.io.request.hints import entries
from sdelearn.io.request.request import Request
from sdelearn.observations import names
from sdelearn.observations.names import Axis, Role


def lay_out(field: Variable, others: Others, request: Request) -> tuple[Variable, list[Axis]]:
    """The field without its unneeded axes of length one, and the role of each remaining axis."""
    hinted = request.axes
    if field.dims is not None:
        times = [dim for dim in field.dims if request.role_of(dim) is Role.TIME]
        lone = [d for axis in hinted if axis.name in others for d in others[axis.name].dims or ()]
        field = field.squeezed(keep=[*times, *lone, *(axis.name for axis in hinted)])
        labelled = [_labelled(dim, field, others, request) for dim in field.dims or ()]
        if not hinted or request.declared:
            return field, labelled
        if any(axis.role is Role.TIME for axis in labelled):
            return field, _overruled(labelled, field, request)
    if not hinted or (len(hinted) < len(field.extents) and _names_arrays(hinted, others, request)):
        field = field.squeezed()
        return field, by_size(field, others, request)
    # The hint for a whole run also serves for one snapshot, when a model is to start from it.
    spatial = [axis for axis in hinted if axis.role in (Role.SPACE, Role.SENSOR)]
    for axes in (spatial, hinted) if request.expected else (hinted,):
        for candidate in (field, field.squeezed()):
            if len(axes) == len(candidate.shape):
                return candidate, _in_stored_order(axes, candidate)
    raise InputError(
        f"--data.axes {request.hints.axes} names {len(hinted)} axes, but {field.name!r} has the "
        f"shape {field.shape}. Name each of its axes in order."
    )


def _names_arrays(hinted: list[Axis], others: Others, request: Request) -> bool:
    """Whether the hint only says which arrays are coordinates, as t=sim_time does."""
    return all("=" in entry for entry in entries(request.hints.axes)) and all(
        axis.role in (Role.TIME, Role.SPACE) and names.find(axis.name, others) for axis in hinted
    )


def _overruled(labelled: list[Axis], field: Variable, request: Request) -> list[Axis]:
    """Let --data.axes reassign dimensions that were only assumed to be spatial."""
    hinted, roles = request.axes, {axis.role for axis in labelled}
    lacking = [axis for axis in hinted if axis.role not in (*roles, Role.SPACE)]
    spatial = [axis for axis in hinted if axis.role is Role.SPACE]
    spare = [axis for axis in labelled if axis.role is Role.SPACE and axis not in spatial]
    if not lacking or sum(axis.role is Role.SPACE for axis in labelled) <= max(len(spatial), 1):
        return labelled
    rest = [
        axis
        for axis in hinted
        if axis not in labelled and axis.role in (Role.SPACE, *(a.role for a in lacking))
    ]
    if len(rest) != len(spare):
        raise InputError(
            f"--data.axes names {lacking[0].name!r}, but {field.name!r} has the dimensions "
            f"{names.listing(field.dims or ())}. Give one its role: {lacking[0].role.value}=NAME."
        )
    return [Axis(axis.name, rest.pop(0).role) if axis in spare else axis for axis in labelled]


def _in_stored_order(axes: list[Axis], field: Variable) -> list[Axis]:
    by_name = {axis.name: axis for axis in axes}
    if field.dims is not None and set(field.dims) == set(by_name):
        return [by_name[dim] for dim in field.dims]
    return axes


def _labelled(dim: str, field: Variable, others: Others, request: Request) -> Axis:
    """The meaning of a labelled dimension, from its name or from the coordinates along it."""
    for axis in request.axes:
        if axis.name == dim:
            return axis
    hinted = [
        axis
        for axis in request.axes
        if axis.name not in (field.dims or ())
        and any(axis.name in (v.name, v.leaf) and v.dims == (dim,) for v in others.values())
    ]
    own = others.get(dim)
    if len(hinted) == 1 and (hinted[0].role is not Role.SPACE or own is not None):
        return hinted[0]
    if own is not None and (own.dtype.kind in "Mm" or " since " in (own.unit or "")):
        return Axis(dim, Role.TIME)
    role = request.role_of(dim)
    if role is not None and (own is not None or role not in (Role.TIME, Role.SPACE)):
        return Axis(dim, role)
    along = [n for n, v in others.items() if (v.dims or ())[-1:] == (dim,) and placements(v, field)]
    for axis in request.coordinates_among(along):
        is_axis = axis.role is Role.TIME or _is_sole(axis.name, dim, field, others, request)
        return axis if is_axis else SENSOR_AXIS
    if role is None and own is None and _is_curvilinear(dim, others, request):
        return SENSOR_AXIS
    if role is None and own is not None and own.dtype.kind in "OSU":
        raise InputError(
            f"The dimension {dim!r} is labelled with text, so it is no axis of space. Say what it "
            f"lists: --data.axes field={dim} or --data.axes trajectory={dim}."
        )
    return Axis(dim, role or Role.SPACE)


def _is_sole(name: str, dim: str, field: Variable, others: Others, request: Request) -> bool:
    """Whether `name` is the only position along `dim`, as lon(nx) is, and has no other axis."""
    if any(axis.role is Role.SENSOR for axis in request.axes):
        return False
    along = [n for n, v in others.items() if dim in (v.dims or ()) and placements(v, field)]
    unhinted = replace(request, hints=replace(request.hints, axes=None))
    positions = [n for n, role in unhinted.coordinates_among(along) if role is Role.SPACE]
    return positions == [name] and others[name].dims == (dim,)


def _is_curvilinear(dim: str, others: Others, request: Request) -> bool:
    found = request.coordinates_among(list(others))
    return any(role is Role.SPACE and dim in (others[name].dims or ()) for name, role in found)
