"""Discrete sampling geometries (CF 9): stations, profiles and tracks, as one list of samples.

All the features of a file sample the same field, so they make one trajectory.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.variable import Variable
from sdelearn.io.formats.cf.attributes import Attributes, referred, text
from sdelearn.io.request.request import Request, several_fields
from sdelearn.observations import names
from sdelearn.observations.limits import check_shape
from sdelearn.observations.names import Role

_LINKS = ("sample_dimension", "instance_dimension")
_VERTICAL = ("depth", "height", "altitude", "alt", "pressure", "pres")
# By a dimension of elements: the dimension of their features, and each one's feature index or -1.
Owners = dict[str, tuple[str, np.ndarray]]


def as_samples(
    found: Contents, own: Mapping[str, Attributes], kind: str, request: Request
) -> Contents | None:
    """The samples as columns of a long table; None if there are no features or they share times."""
    links = [v for v in found.variables if own[v.name].keys() & set(_LINKS)]
    variables = {v.name: v for v in found.variables if v.dims is not None and v not in links}
    if not (links or kind):
        return None
    found = _with_vertical(found, kind)
    request = replace(request, aliases=found.aliases)
    labels = {name for name in variables if "cf_role" in own[name]}
    hinted = [names.find(axis.name, variables) for axis in request.axes]
    keys = [name for name in variables if name not in labels]
    keys = [name for name, _ in request.coordinates_among(keys)]
    is_timed = any(
        variables[key].dims == (key,) and request.role_of(key) is Role.TIME for key in keys
    )
    if is_timed and not links:
        return None
    sizes = {d: n for v in found.variables for d, n in zip(v.dims or (), v.shape, strict=False)}
    owners = dict(_owners(link, own[link.name], sizes) for link in links)
    inputs = request.inputs_among(list(variables))
    barred = {*found.coordinates, *keys, *labels, *inputs}
    fields = request.fields_among(list(variables)) or _fields(variables, barred, owners)
    if not fields:
        return None
    places = _places(variables[fields[0]], owners)
    columns = {}
    for name in dict.fromkeys([*keys, *fields, *inputs, *(n for n in hinted if n in labels)]):
        if set(dims := variables[name].dims or ()) <= places.keys():
            column = variables[name].values[tuple(places[dim] for dim in dims)]
            columns[name] = np.broadcast_to(column, next(iter(places.values())).shape)
        elif name not in keys:
            raise InputError(f"{name!r} is not sampled with {fields[0]!r}. Leave one of them out.")
    kept = _located([columns[key] for key in keys if key in columns], columns[fields[0]], request)
    listed = [
        Variable.of(name, column[kept], ("sample",), variables[name].unit)
        for name, column in columns.items()
        if name not in keys or not _is_missing(column).all()
    ]
    return replace(found, variables=listed, fields=tuple(fields))


def _with_vertical(found: Contents, kind: str) -> Contents:
    """Treat a depth or pressure as z, in a profile or if it is listed as a coordinate."""
    vertical = [
        variable.name
        for variable in found.variables
        if variable.leaf.casefold() in _VERTICAL
        and ("profile" in kind or variable.name in found.coordinates)
    ]
    has_z = any(names.direction(found.aliases.get(v.name, v.name)) == 2 for v in found.variables)
    if has_z or not vertical:
        return found
    return replace(found, aliases=found.aliases | {vertical[0]: "z"})


def _owners(
    link: Variable, attributes: Attributes, sizes: dict[str, int]
) -> tuple[str, tuple[str, np.ndarray]]:
    """An entry of `Owners`, from the counts of a contiguous ragged array or from its indices."""
    key = next(key for key in _LINKS if key in attributes)
    other = referred(attributes[key], link.name, sizes)
    refusal = InputError(
        f"{link.name!r} does not fit its {key} {text(attributes[key])!r:.40}, so the samples "
        "cannot be given to their stations or profiles. Write the file again."
    )
    if len(other) != 1 or len(link.dims or ()) != 1 or link.dtype.kind not in "fiu":
        raise refusal
    (dim,), size, unwritten = link.dims or ("",), sizes[other[0]], np.isnan(link.values)
    numbers = np.where(unwritten, 0, link.values)
    if (numbers < 0).any() or (numbers % 1).any():
        raise refusal
    if key == "instance_dimension":
        if (numbers >= size).any():
            raise refusal
        return dim, (other[0], np.where(unwritten, -1, numbers.astype(int)))
    if numbers.sum(dtype=float) > size:
        raise refusal
    check_shape((size,), 8, repr(other[0]))
    features = np.repeat(np.arange(link.size), numbers.astype(int))
    return other[0], (dim, np.pad(features, (0, size - len(features)), constant_values=-1))


def _fields(variables: dict[str, Variable], barred: set[str], owners: Owners) -> list[str]:
    """The one variable that has a value for each sample, and not only for each feature."""
    features = {dim for dim, _ in owners.values()}
    ranks = {
        name: len(variable.extents)
        for name, variable in variables.items()
        if name not in barred
        and variable.dtype.kind in "fiuc"
        and variable.extents
        and not features & set(variable.dims or ())
    }
    fullest = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if len(fullest) > 1:
        raise several_fields(fullest)
    return fullest


def _places(field: Variable, owners: Owners) -> dict[str, np.ndarray]:
    """Each sample's index along each dimension: the field's own, and those of its features."""
    check_shape((*field.shape, len(field.shape) + len(owners) + 5), 8, "The list of samples")
    indices = np.indices(field.shape).reshape(len(field.shape), -1)
    places = dict(zip(field.dims or (), indices, strict=True))
    pending = list(places)
    while pending:
        if (dim := pending.pop()) in owners and owners[dim][0] not in places:
            parent, features = owners[dim]
            places[parent] = features[places[dim]]
            used = places[parent] >= 0
            places = {name: index[used] for name, index in places.items()}
            pending.append(parent)
    return places


def _is_missing(column: np.ndarray) -> np.ndarray:
    return np.isnan(column) if column.dtype.kind in "fcMm" else np.zeros(len(column), bool)


def _located(keys: list[np.ndarray], values: np.ndarray, request: Request) -> np.ndarray:
    """A mask of the samples that have coordinates. The others are reserved space (CF 9.6)."""
    lost = np.zeros(len(values), bool)
    for missing in map(_is_missing, keys):
        lost |= missing & ~missing.all()
    if count := int((lost & ~_is_missing(values)).sum()):
        request.note(f"Samples with no time or position are left out: {count}.")
    return ~lost
