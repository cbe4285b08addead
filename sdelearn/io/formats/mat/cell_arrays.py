"""What MATLAB's cell arrays list: runs, fields, or the coordinates of each axis."""

from dataclasses import replace

import numpy as np

from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.variable import Variable
from sdelearn.io.request.request import Request
from sdelearn.observations import names
from sdelearn.observations.names import STANDARD_AXES, Role

Cells = dict[str, list[Variable]]


def with_cells(variables: list[Variable], cells: Cells, request: Request) -> Contents:
    """Contents with each cell array read as runs, or as fields if another lists the axes."""
    arrays = [*variables, *(members[0] for members in cells.values())]
    shape = max(arrays, key=lambda array: array.size).extents if arrays else ()
    listing = next((name for name, members in cells.items() if _lists_axes(members, shape)), None)
    roles = [axis.role for axis in request.axes]
    dims, fields = None, []
    if listing is not None and Role.TRAJECTORY not in roles:
        ticks = cells.pop(listing)
        dims = _dims(ticks, variables, request)
        request.note(f"{listing!r} holds the coordinates {', '.join(dims)}.")
        variables = [
            v.reshaped(shape, dims) if v.extents == shape else v
            for v in variables
            if v.name not in dims
        ]
        variables += [
            replace(v.squeezed(), name=d, dims=(d,)) for v, d in zip(ticks, dims, strict=True)
        ]
    for name, members in cells.items():
        if dims and all(member.extents == shape for member in members):
            parts = [
                replace(v.reshaped(shape, dims), name=f"{name}_{n}") for n, v in enumerate(members)
            ]
            request.note(
                f"The cells of {name!r} are taken as fields; if they are runs, give --data.axes "
                f"trajectory,{','.join(dims)}."
            )
            fields.append([part.name for part in parts])
            variables += parts
        elif len({member.shape for member in members}) == 1 and _are_even(cells, len(members)):
            variables.append(Variable.stack(name, members))
        else:
            variables += [replace(member, name=f"{n}/{name}") for n, member in enumerate(members)]
    return Contents(variables, tuple(fields[0]) if len(fields) == 1 else ())


def _are_even(cells: Cells, count: int) -> bool:
    """Whether the runs can be stacked: the times may be alike while the fields are not."""
    rivals = [members for members in cells.values() if len(members) == count]
    largest = max(rivals, key=lambda members: members[0].size)
    return len({member.shape for member in largest}) == 1


def _lists_axes(members: list[Variable], shape: tuple[int, ...]) -> bool:
    """Whether the members are increasing vectors, one for each axis, and not each run's times."""
    name = members[0].leaf
    return (
        tuple(member.extents for member in members) == tuple((size,) for size in shape)
        and 1 < len(shape) <= 4
        and (names.role_of(name) is None or name.casefold() in ("xs", "grid"))
        and all((np.diff(member.values.ravel().real) > 0).all() for member in members)
    )


def _dims(ticks: list[Variable], variables: list[Variable], request: Request) -> tuple[str, ...]:
    """Axis names from the hint, else by matching a stored time, else with t last, as in WSINDy."""
    hinted = [axis.name for axis in request.axes if axis.role is not Role.FIELD]
    if len(hinted) == len(ticks):
        return tuple(hinted)
    times = [v for v in variables if names.role_of(v.leaf) is Role.TIME]
    timed = [
        axis
        for axis, own in enumerate(ticks)
        if any(
            v.size == own.size and np.array_equal(v.values.ravel(), own.values.ravel())
            for v in times
        )
    ]
    dims = list(STANDARD_AXES[: len(ticks) - 1])
    dims.insert(timed[-1] if timed else len(dims), "t")
    return tuple(dims)
