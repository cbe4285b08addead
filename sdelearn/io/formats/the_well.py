"""The Well's layout of HDF5, in which attributes say along which axes each array varies."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.components import lettered
from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.variable import Others, Variable
from sdelearn.io.formats.cf import Attributes, text
from sdelearn.io.formats.curvilinear import full_turns, note_metric
from sdelearn.io.request.request import Request

_FIELDS = ("t0_fields", "t1_fields", "t2_fields")


def is_well(found: Others) -> bool:
    return "dimensions/time" in found and any(name.startswith(_FIELDS) for name in found)


def contents(found: Others, attributes: Mapping[str, Attributes], request: Request) -> Contents:
    """A Well file's contents. Arrays that vary along all axes are fields; others can be inputs."""
    axes = _listed("dimensions", "spatial_dims", found, attributes)
    axes = [name for name in axes if name != "time"]
    grid = {}
    for name in ("time", *axes):
        ticks = found[f"dimensions/{name}"]
        grid[name] = replace(ticks, name=name, dims=("trajectory", name)[-len(ticks.shape) :])
    variables, fields = list(grid.values()), []
    for group in (*_FIELDS, "scalars"):
        for name in _listed(group, "field_names", found, attributes):
            stored, own = found[f"{group}/{name}"], attributes[f"{group}/{name}"]
            is_field = group != "scalars"
            leading = {"trajectory": "sample_varying", "time": "time_varying"}
            dims = [dim for dim, key in leading.items() if own.get(key, is_field)]
            varies = np.broadcast_to(own.get("dim_varying", True) if is_field else False, len(axes))
            parts = _parts(
                replace(stored, name=name),
                dims,
                axes,
                varies,
                _FIELDS.index(group) if is_field else 0,
            )
            variables += parts
            if is_field and "time" in dims and varies.all():
                fields += [part.name for part in parts]
    periods = _periods(grid, attributes, request)
    if (kind := text(attributes[""].get("grid_type", "cartesian")).lower()) != "cartesian":
        note_metric(kind, axes, request)
        periods |= full_turns([grid[axis] for axis in axes])
    return Contents(variables, tuple(fields), periods)


def _listed(group: str, key: str, found: Others, attributes: Mapping[str, Attributes]) -> list[str]:
    """The names in the group's attribute `key`, in order; failing that, all that it holds."""
    held = [name.removeprefix(f"{group}/") for name in found if name.startswith(f"{group}/")]
    listed = [text(name) for name in np.ravel(attributes.get(group, {}).get(key, []))]
    return [name for name in listed if name in held] or held


def _parts(
    stored: Variable, leading: list[str], axes: list[str], varies: np.ndarray, order: int
) -> list[Variable]:
    """Label an array's axes and split its components. A constant axis is absent or of length 1."""
    if stored.size == 1:
        return [stored.reshaped((), ())]
    for space in (axes, [axis for axis, kept in zip(axes, varies, strict=True) if kept]):
        dims = (*leading, *space)
        extra = len(stored.shape) - len(dims)
        if extra in (order, min(order, 1)) or (extra > 0 and set(stored.shape[-extra:]) == {1}):
            own = (*dims, *(f"component {n}" for n in range(extra)))
            return lettered(replace(stored, dims=own), list(range(len(dims), len(own))), axes)
    raise InputError(
        f"{stored.name!r} has the shape {stored.shape}, but its attributes declare the axes {dims}."
    )


def _periods(
    grid: Others, attributes: Mapping[str, Attributes], request: Request
) -> dict[str, float]:
    kinds: dict[str, set[str]] = {}
    for name, condition in attributes.items():
        if name.startswith("boundary_conditions/") and "bc_type" in condition:
            for axis in map(text, np.ravel(condition.get("associated_dims", []))):
                kinds.setdefault(axis, set()).add(text(condition["bc_type"]).lower())
    periods = {}
    for axis, found in kinds.items():
        request.note(f"The boundaries along {axis!r} are declared {' and '.join(sorted(found))}.")
        if "periodic" in found and axis in grid and (count := grid[axis].shape[-1]) > 1:
            periods[axis] = float(np.ptp(grid[axis].values)) * count / (count - 1)
    return periods
