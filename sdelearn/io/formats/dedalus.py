"""Dedalus: `tasks/NAME` over time, any components, and space, with a scale on each axis."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.components import lettered
from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.variable import Others
from sdelearn.io.formats.cf import Attributes
from sdelearn.io.formats.curvilinear import full_turns, note_metric
from sdelearn.io.formats.scales import COMPONENT
from sdelearn.io.request.request import Request


def is_dedalus(paths: Iterable[str]) -> bool:
    return {"tasks", "scales"} <= {path.partition("/")[0] for path in paths}


def check_whole(found: Others, attributes: Mapping[str, Attributes]) -> None:
    """Refuse the file of one MPI process, which holds only a piece of each snapshot."""
    for name, task in found.items():
        whole = attributes[name].get("global_shape") if name.startswith("tasks/") else None
        if whole is not None and math.prod(task.shape[1:]) < np.prod(whole):
            raise InputError(
                f"It holds one process's part of {name!r}. Read the joint file beside its folder, "
                "or make that with merge_process_files of dedalus.tools.post."
            )


def contents(stored: Contents, attributes: Mapping[str, Attributes], request: Request) -> Contents:
    """The tasks, split into a field for each component. Among several tasks, the user chooses."""
    tasks = [variable for variable in stored.variables if variable.name.startswith("tasks/")]
    on_grid = [task for task in tasks if np.all(attributes[task.name].get("grid_space", True))]
    if not on_grid:
        raise InputError("Its tasks hold spectral coefficients. Save them with layout='g'.")
    parts = []
    for task in on_grid:
        dims = task.dims or ()
        axes = [axis for axis, dim in enumerate(dims) if dim.startswith(COMPONENT)]
        letters = [dim.rpartition("/")[2] for dim in dims[1 + len(axes) :]]
        known = not any(letter.startswith("constant") for letter in letters)
        parts.append(lettered(task, axes, letters if known else []))
    rank = max(len(group[0].extents) for group in parts)
    fullest = [group for group in parts if len(group[0].extents) == rank]
    fields = tuple(part.name for part in fullest[0]) if len(fullest) == 1 else ()
    scales = [variable for variable in stored.variables if not variable.name.startswith("tasks/")]
    # Scales such as wall_time and iteration can serve as the time, but as nothing else.
    aliases = {
        s.name: "snapshot" for s in scales if s.dims and s.dims != (s.name,)
    } | stored.aliases
    variables = [part for group in parts for part in group] + [
        s for s in scales if s.dims or s.size > 1
    ]
    space = [s for s in scales if s.dims == (s.name,) and s.name in (fullest[0][0].dims or ())[1:]]
    periods = stored.periods
    if {"phi", "theta"} & {s.leaf for s in space}:
        note_metric("curvilinear", [s.leaf for s in space], request)
        periods = periods | full_turns(space)
    return replace(stored, variables=variables, fields=fields, aliases=aliases, periods=periods)
