"""Attributes as text, as numbers, and as references to other variables."""

import posixpath
from collections.abc import Container, Iterator, Mapping
from typing import Any

import numpy as np

from sdelearn.io.arrays.variable import Variable
from sdelearn.observations import names

Attributes = Mapping[Any, Any]


def text(attribute: Any) -> str:
    """An attribute as text, however the file stores it."""
    if isinstance(attribute, np.ndarray) and attribute.size == 1:
        attribute = attribute.item()
    return (
        attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)
    ).strip()


def nearest(name: str, holder: str) -> Iterator[str]:
    """The paths that a name could mean in the group of `holder`, nearest first (CF 2.7.1)."""
    groups = holder.split("/")[:-1]
    for depth in range(len(groups), -1, -1):
        yield posixpath.normpath(posixpath.join("/", *groups[:depth], name)).lstrip("/")


def referred(attribute: Any, holder: str, known: Container[str]) -> list[str]:
    """The paths in `known` that an attribute of the variable `holder` refers to."""
    words = text(attribute).replace(",", " ").split()
    found = (next((path for path in nearest(w, holder) if path in known), None) for w in words)
    return [path for path in found if path]


def numbers(attributes: Attributes, group: str, present: list[Variable]) -> list[Variable]:
    """Scalar variables from numeric attributes, such as a time, that no array already gives."""
    visible = [v for v in present if v.name.rpartition("/")[0] in (group, "") or not group]
    leaves = {variable.leaf.casefold() for variable in visible}
    timed = any(
        names.role_of(v.leaf) is names.Role.TIME for v in visible if v.size > 1 or not group
    )
    return [
        Variable.of(f"{group}/{key}".lstrip("/"), np.reshape(value, ()))
        for key, value in attributes.items()
        if np.size(value) == 1
        and np.asarray(value).dtype.kind in "fiu"
        and str(key).casefold() not in leaves
        and not str(key).startswith("_")
        and names.role_of(str(key)) in (None, None if timed else names.Role.TIME)
    ]
