"""PDEBench's layouts of HDF5."""

from dataclasses import replace

import numpy as np

from sdelearn.io.arrays.components import lettered
from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.variable import Others, Variable
from sdelearn.observations.names import STANDARD_AXES


def contents(stored: Contents) -> Contents:
    """The contents with PDEBench's axes and fields declared; other files stay as they are."""
    found = {variable.name: variable for variable in stored.variables}
    if "x-coordinate" in found and "t-coordinate" in found:
        variables, fields = _stacked(found)
    else:
        variables, fields = _grouped(found)
    return replace(stored, variables=variables, fields=stored.fields or tuple(fields))


def _first(count: int, times: Variable) -> Variable:
    """The times of `count` snapshots: PDEBench often lists one time too many."""
    return times.taken(0, np.arange(count)) if times.shape == (count + 1,) else times


def _stacked(found: Others) -> tuple[list[Variable], list[str]]:
    """Variables and field names of the layout with an array ([trajectory,] t, *space) per field."""
    axes = ["t", *(name for name in STANDARD_AXES if f"{name}-coordinate" in found)]
    grid = [replace(found.pop(f"{name}-coordinate"), name=name) for name in axes]
    space = tuple(ticks.size for ticks in grid[1:])
    arrays = [v for v in found.values() if v.shape[-len(space) :] == space]
    rank = max((len(array.shape) for array in arrays), default=0)
    dims = ("trajectory", *axes)[-rank:] if rank - len(axes) in (0, 1) else ()
    fields = {v.name: replace(v, dims=dims) for v in arrays if dims and len(v.shape) == rank}
    for field in fields.values():
        grid[0] = _first(field.shape[dims.index("t")], grid[0])
    if fields:
        grid = [ticks.reshaped((ticks.size,), (ticks.name,)) for ticks in grid]
    return [*(found | fields).values(), *grid], list(fields)


def _grouped(found: Others) -> tuple[list[Variable], list[str]]:
    """Variables and field names of the layout with `data` (t, *space, field) and `grid` per run."""
    fields: list[Variable] = []
    for group in [name.removesuffix("/grid/t") for name in found if name.endswith("/grid/t")]:
        dims = ("t", *(name for name in STANDARD_AXES if f"{group}/grid/{name}" in found))
        if f"{group}/data" in found and len(found[f"{group}/data"].shape) == len(dims) + 1:
            data = replace(found.pop(f"{group}/data"), dims=(*dims, "field"))
            fields = lettered(data, [len(dims)], [])
            found |= {field.name: field for field in fields}
            found[f"{group}/grid/t"] = _first(data.shape[0], found[f"{group}/grid/t"])
    return list(found.values()), [field.leaf for field in fields]
