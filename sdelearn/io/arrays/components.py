"""Fields that are stored together, along an axis of components."""

import math
import re
from dataclasses import replace
from itertools import product

from sdelearn.errors import InputError
from sdelearn.io.arrays.variable import Others, Variable
from sdelearn.observations.names import Axis, Role

_MOST = 1000  # components that one array may be split into


def separate(
    first: Variable, further: list[Variable], axes: list[Axis], others: Others
) -> tuple[list[Variable], list[Axis]]:
    """Split fields into components. Returns arrays that all have the same axes, and those axes."""
    roles = [axis.role for axis in axes]
    if roles.count(Role.FIELD) > 1:
        raise InputError("Two axes have the same role, field. Set the roles with --data.axes.")
    along = roles.index(Role.FIELD) if Role.FIELD in roles else None
    titles = [] if along is None else _titles(others.get(axes[along].name))
    fields = [first] if along is None else _split(first, along, titles)
    for stored in further:
        if (field := _like(stored, fields[0])) is not None:
            fields.append(field)
        elif along is not None and (field := _like(stored, first)) is not None:
            fields += _split(field, along, titles)
        elif stored.dims is None and stored.extents[:-1] == fields[0].extents:
            fields += _split(stored.reshaped((*fields[0].shape, stored.extents[-1])), -1, [])
        else:
            raise InputError(
                f"{first.name!r}, of shape {first.shape}, and {stored.name!r}, {stored.shape}, do "
                "not have the same axes. Give --data.fields only fields that were sampled together."
            )
    return fields, [axis for axis in axes if axis.role is not Role.FIELD]


def _titles(labels: Variable | None) -> list[str]:
    if labels is None or labels.dtype.kind not in "OSU":
        return []
    texts = [
        text.decode("latin1") if isinstance(text, bytes) else str(text)
        for text in labels.values.flat
    ]
    return [re.sub(r"\W+", "_", text.strip()) for text in texts]


def _split(field: Variable, axis: int, titles: list[str]) -> list[Variable]:
    axis, count = axis % len(field.shape), field.shape[axis]
    if count > _MOST:
        raise InputError(f"{field.name!r} would have {count} components. Check --data.axes.")
    titles = titles if len(set(titles)) == count else list(map(str, range(count)))
    return [
        field.at(axis, index, f"{field.name}_{title}" if count > 1 else field.name)
        for index, title in enumerate(titles)
    ]


def _like(field: Variable, first: Variable) -> Variable | None:
    """The field with its axes arranged as those of `first`; None if they do not match."""
    if field.dims is not None and first.dims is not None:
        stored = field.squeezed(keep=first.dims)
        if stored.dims is not None and set(stored.dims) == set(first.dims):
            return stored.transposed([stored.dims.index(dim) for dim in first.dims])
    elif field.extents == first.extents:
        return field.reshaped(first.shape, first.dims)
    return None


def lettered(stacked: Variable, axes: list[int], letters: list[str]) -> list[Variable]:
    """A vector's components as u_x and u_y, and a tensor's as s_xx, s_xy and so on."""
    counts = [stacked.shape[axis] for axis in axes]
    if math.prod(counts) > _MOST:
        raise InputError(f"{stacked.name!r}, of shape {stacked.shape}, has too many components.")
    pairs = [first + second for first in letters for second in letters]
    suffixes = {len(pairs): pairs, len(letters): letters, 1: [""]}
    parts = []
    for index in product(*map(range, counts)):
        part, suffix = stacked, ""
        for axis, count, position in reversed(list(zip(axes, counts, index, strict=True))):
            part = part.at(axis, position)
            suffix = (suffixes[count][position] if count in suffixes else str(position)) + suffix
        parts.append(replace(part, name=f"{stacked.name}_{suffix}" if suffix else stacked.name))
    return parts
