"""What a file of arrays holds, before any of it is loaded or given a meaning."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.variable import Variable
from sdelearn.observations.description import FORMAT_VERSION
from sdelearn.observations.limits import check_read_size
from sdelearn.observations.names import Axis, Role

_CONTAINER_BYTES = 1000  # nominal size of a dict or list, so that empty ones count too


@dataclass(frozen=True)
class Contents:
    """The arrays of a file, with whatever its layout declares about them.

    Attributes:
        coordinates: the arrays that are never the field.
        aliases: the usual name (time, x, y, z, trajectory, …) that metadata give to a name.
    """

    variables: list[Variable]
    fields: tuple[str, ...] = ()
    periods: dict[str, float] = field(default_factory=dict)
    axes: tuple[Axis, ...] = ()
    coordinates: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    aliases: dict[str, str] = field(default_factory=dict)


def flatten(item: Any, name: str = "") -> list[Variable]:
    """The arrays in nested dicts, named `outer/inner`; a ragged list gives numbered groups."""
    check_read_size(_expanded_size(item, {}), "The content")
    return list(_leaves(item, name))


def _expanded_size(item: Any, memo: dict[int, int]) -> int:
    """The size in bytes with every reference copied; strides and shared lists can make it huge."""
    if isinstance(item, np.ndarray) and item.dtype == object:
        return sum(_expanded_size(inner, memo) for inner in item.flat)
    if not isinstance(item, Mapping | list | tuple):
        return int(getattr(item, "nbytes", 8))
    if id(item) not in memo:
        inside = item.values() if isinstance(item, Mapping) else item
        memo[id(item)] = _CONTAINER_BYTES + sum(_expanded_size(inner, memo) for inner in inside)
    return memo[id(item)]


def _leaves(item: Any, name: str) -> Iterator[Variable]:
    if hasattr(item, "detach"):  # a tensor; NumPy lacks some of the narrow types
        item = (item.float() if item.element_size() < 4 else item).numpy(force=True)
    if isinstance(item, np.ndarray) and item.dtype == object:
        item = item.tolist()
    if isinstance(item, Mapping):
        for key, inner in item.items():
            yield from _leaves(inner, f"{name}/{key}" if name else str(key))
    elif isinstance(item, list | tuple) and _is_ragged(item):
        for index, inner in enumerate(item):
            own = str(index) if isinstance(inner, Mapping) else f"{index}/{name or 'u'}"
            yield from _leaves(inner, own)
    else:
        yield Variable.of(name or "u", item)


def _is_ragged(items: list[Any] | tuple[Any, ...]) -> bool:
    if any(isinstance(item, Mapping) for item in items):
        return True
    if not any(isinstance(item, list | tuple) or getattr(item, "ndim", 0) for item in items):
        return False
    if any(isinstance(item, list | tuple) and _is_ragged(item) for item in items):
        return True
    return len({tuple(np.shape(item)) for item in items}) > 1


def described(variables: list[Variable], description: str) -> Contents:
    """The contents of a file that `write` made."""
    about = json.loads(description)
    if about["format"] > FORMAT_VERSION:
        raise InputError(
            f"It has format version {about['format']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade sdelearn."
        )
    if "dims" in about:  # .npz has no place of its own for these
        variables = [
            replace(v, dims=tuple(about["dims"][v.name]), unit=about["units"].get(v.name))
            for v in variables
        ]
    axes = [Axis(about["trajectory"], Role.TRAJECTORY), Axis(about["time"], Role.TIME)]
    axes += [Axis(name, Role.SPACE) for name in about["axes"]]
    present = {variable.name for variable in variables}
    declared = tuple(axis for axis in axes if axis.name in present)
    inputs = tuple(name for name in about.get("inputs", ()) if name in present)
    return Contents(variables, tuple(about["fields"]), about["periods"], declared, inputs=inputs)
