"""Which indices of an array to read, so that a part of a large file costs only its own size."""

import math
from typing import NamedTuple

import numpy as np

from sdelearn.io.arrays.variable import Variable
from sdelearn.io.request.hints import Range
from sdelearn.io.request.request import Request
from sdelearn.io.request.selection import RUNS, chosen, chosen_runs
from sdelearn.observations.names import Axis, Role
from sdelearn.observations.types import Labels

_FEWEST = {Role.TRAJECTORY: 1, Role.TIME: 16}  # indices that a preview keeps at least


class Cut(NamedTuple):
    """The indices to keep along each axis, and the names of the selections that they apply."""

    indices: dict[int, np.ndarray]
    done: list[str]

    def of(self, variable: Variable) -> Variable:
        """Cut an array that has the field's axes, leaving those of length one as they are."""
        for axis, indices in self.indices.items():
            if variable.shape[axis] > 1:
                variable = variable.taken(axis, indices)
        return variable

    def array(self, values: np.ndarray) -> np.ndarray:
        return self.of(Variable.of("", values)).values


def plan(
    field: Variable,
    axes: list[Axis],
    coordinates: dict[str, np.ndarray],
    wanted: dict[str, list[Range]],
    labels: Labels,
    request: Request,
) -> Cut:
    """The cut that applies --data.select along each axis with a 1-D coordinate or an index."""
    cut = Cut({}, [])
    for index, axis in enumerate(axes):
        size = field.shape[index]
        if axis.role is Role.TRAJECTORY and RUNS in wanted and size > 1:
            cut.indices[index] = chosen_runs(size, wanted[RUNS], request)
            cut.done.append(RUNS)
        elif axis.role is Role.SENSOR and axis.name in wanted:
            cut.indices[index] = np.flatnonzero(
                chosen(np.arange(size), wanted[axis.name], axis.name)
            )
        elif axis.role in (Role.TIME, Role.SPACE) and size > 1:
            for name, ticks in coordinates.items():
                if name in wanted and ticks.size == ticks.shape[index] == size:
                    mask = chosen(ticks.ravel(), wanted[name], name, labels)
                    cut.indices[index] = np.flatnonzero(mask)
                    cut.done.append(name)
    times = coordinates[labels.time].size
    if RUNS in wanted and RUNS not in cut.done and times > 1:  # a lone run, which may be skipped
        chosen_runs(1, wanted[RUNS], request)
        cut.done.append(RUNS)
    return cut


def within_budget(cut: Cut, fields: list[Variable], axes: list[Axis], request: Request) -> Cut:
    """Subsample a cut to fit a preview's budget: runs first, then times, and only then space."""
    shape = cut.of(fields[0]).shape
    total = math.prod(shape) * sum(field.itemsize for field in fields)
    if request.budget is None or total <= request.budget:
        return cut
    excess, indices, shown = total / request.budget, dict(cut.indices), []
    spatial = [i for i, axis in enumerate(axes) if axis.role in (Role.SPACE, Role.SENSOR)]
    leading = [i for role in _FEWEST for i, axis in enumerate(axes) if axis.role is role]
    for index in leading + spatial:
        axis, size = axes[index], shape[index]
        share = excess if index in leading else excess ** (1 / len(spatial[spatial.index(index) :]))
        # An axis of space keeps at least 16 points.
        every = max(1, min(math.ceil(share), size // _FEWEST.get(axis.role, 16)))
        if every > 1:
            indices[index] = indices.get(index, np.arange(size))[::every]
            excess *= len(indices[index]) / size
            shown.append(f"{RUNS if axis.role is Role.TRAJECTORY else axis.name}=::{every}")
    sizes = " × ".join(f"{size} {axis.name}" for axis, size in zip(axes, shape, strict=True))
    request.note(
        f"The data take {total / 2**30:.3g} GiB ({sizes}), and only a part is shown. "
        f"A fit reads all, or what --data.select leaves, such as {','.join(shown)}."
    )
    return Cut(indices, cut.done)
