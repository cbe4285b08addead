"""NetCDF 3 and 4, and xarray's objects."""

import math
import posixpath
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sdelearn.errors import InputError
from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.variable import Index, Variable
from sdelearn.io.formats import cf, wrf
from sdelearn.io.formats.cf.attributes import nearest
from sdelearn.io.request.request import Request

_SLAB_BYTES = 2**26  # large variables of a classic file are read in slabs of this size
# Each is turned off by name, since open_groups overlooks decode_cf=False.
_DECODERS = (
    "mask_and_scale",
    "decode_times",
    "decode_timedelta",
    "decode_coords",
    "concat_characters",
)


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    with path.open("rb") as stream:
        signature = stream.read(4)
    if signature == b"CDF\x05":
        raise InputError("NetCDF's CDF-5 variant is not supported. Convert it with nccopy -k nc4.")
    raw: dict[str, Any] = dict.fromkeys((*_DECODERS, "cache", "create_default_indexes"), False)
    if signature.startswith(b"CDF"):
        # Classic files are mapped into memory, and only closing them releases the pages.
        store = xr.backends.ScipyDataStore(str(path))
        with closing(store):
            yield _contents({"": xr.open_dataset(store, **raw)}, request, True, store.close)
        return
    from sdelearn.io.formats import hdf5

    with hdf5.opened(path) as file:
        locks = file.id.get_access_plist().get_file_locking()[0]
        defined = hdf5.scale_paths(file)
    if not defined:  # with no dimensions, it is HDF5 in all but name
        with hdf5.load(path, request) as contents:
            yield contents
        return
    driver = {} if locks else {"locking": False}
    opened = xr.open_groups(path, engine="h5netcdf", phony_dims="sort", driver_kwds=driver, **raw)
    with ExitStack() as stack:
        groups = {name.strip("/"): stack.enter_context(group) for name, group in opened.items()}
        yield _contents(groups, request, True, defined=defined)


def from_xarray(data: xr.Dataset | xr.DataArray | xr.DataTree, request: Request) -> Contents:
    """The variables with their dimension labels and units."""
    if isinstance(data, xr.DataArray):
        name = "u" if data.name is None else str(data.name)
        return replace(from_xarray(data.to_dataset(name=name), request), fields=(name,))
    groups = {"": data} if isinstance(data, xr.Dataset) else _groups(data)
    return _contents(groups, request, "source" in data.encoding)


def _groups(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {node.path.strip("/"): node.to_dataset(inherit=node is tree) for node in tree.subtree}


def _contents(
    groups: dict[str, xr.Dataset],
    request: Request,
    netcdf: bool,
    release: Callable[[], None] | None = None,
    defined: Collection[str] = (),
) -> Contents:
    """The contents of datasets keyed by group path. `defined` holds the dimensions' known paths."""
    paths = {
        posixpath.join(group, str(key)): (data, str(key))
        for group, data in groups.items()
        for key in data.variables
    }
    dims = _dimensions({name: data.variables[key] for name, (data, key) in paths.items()}, defined)
    variables, attributes = [], {}
    for name, (data, key) in paths.items():
        stored = data.variables[key]
        dtype = stored.dtype if isinstance(stored.dtype, np.dtype) else np.dtype(object)
        load = partial(_in_slabs, data, key, release) if release else partial(_part, stored)
        raw = Variable(name, stored.shape, dtype, load, dims[name])
        attributes[name] = _attributes(stored)
        variables.append(cf.decoded(cf.joined(raw), attributes[name], request, netcdf))
    coordinates = tuple(name for name, (data, key) in paths.items() if key in data.coords)
    overall = {key: value for data in groups.values() for key, value in data.attrs.items()}
    found = cf.contents(variables, attributes, overall, request, coordinates)
    if wrf.is_wrf(found, overall):
        return wrf.with_grid(found, overall)
    numbers = [
        n for group, data in groups.items() for n in cf.numbers(data.attrs, group, variables)
    ]
    return replace(found, variables=found.variables + numbers)


def _dimensions(
    variables: dict[str, xr.Variable], defined: Collection[str]
) -> dict[str, tuple[str, ...]]:
    """Each variable's dimensions, by the paths of their coordinates if they have any (CF 2.7.1).

    They are sought in the variable's group, its ancestors, then any that shares the dimension.
    """

    def definition(dim: str, name: str) -> str:
        return next((path for path in nearest(dim, name) if path in defined), dim)

    axes: dict[str, list[str]] = {}
    for name, stored in variables.items():
        if stored.dims == (leaf := posixpath.basename(name),):
            axes.setdefault(definition(leaf, name), []).append(name)

    def called(dim: str, name: str) -> str:
        found = axes.get(definition(dim, name), [])
        lateral = found[0] if defined and len(found) == 1 else definition(dim, name)
        return next((path for path in nearest(dim, name) if path in found), lateral)

    return {name: tuple(called(str(d), name) for d in v.dims) for name, v in variables.items()}


def _attributes(stored: xr.Variable) -> dict[Any, Any]:
    """A variable's attributes, with the valid range and default fill value in unpacked units.

    xarray unpacks the values, but neither of these.
    """
    attributes, coding = dict(stored.attrs), stored.encoding
    scale, offset = coding.get("scale_factor", 1), coding.get("add_offset", 0)
    packed = np.dtype(coding.get("dtype", float))
    default = cf.DEFAULT_FILLS.get(packed.str[1:]) if packed.kind in "iu" else None
    limited = {"valid_range", "valid_min", "valid_max"} & attributes.keys()
    if default and stored.dtype.kind == "f" and "_FillValue" not in coding and not limited:
        attributes |= {"valid_min": default + 1} if default < 0 else {"valid_max": default - 1}
    if "scale_factor" not in coding and "add_offset" not in coding and "missing_value" in coding:
        # xarray misses one of another precision
        attributes["missing_value"] = coding["missing_value"]
    for key in {"valid_range", "valid_min", "valid_max"} & attributes.keys():
        if (
            str(coding.get("_Unsigned")).lower() == "true"
            and np.asarray(attributes[key]).dtype == packed
        ):
            attributes[key] = np.asarray(attributes[key]).astype(packed.str.replace("i", "u"))
        if np.asarray(attributes[key]).dtype.kind in "iu" and (scale, offset) != (1, 0):
            margin = {"valid_range": np.array([-0.5, 0.5]), "valid_min": -0.5, "valid_max": 0.5}
            attributes[key] = (attributes[key] + margin[key]) * scale + offset
            if scale < 0:
                del attributes[key]
    return attributes


def _part(stored: xr.Variable, index: Index) -> np.ndarray:
    return stored[index].to_numpy()


def _in_slabs(data: xr.Dataset, name: str, release: Callable[[], None], index: Index) -> np.ndarray:
    stored = data.variables[name]
    if stored.size * stored.dtype.itemsize <= _SLAB_BYTES:
        return _part(stored, index)
    picks = [range(size)[cut] for size, cut in zip(stored.shape, index, strict=True)]
    part = np.empty([len(pick) for pick in picks], stored.dtype)
    rows = [
        math.prod(stored.shape[axis + 1 :]) * stored.dtype.itemsize for axis in range(stored.ndim)
    ]
    axis = next(axis for axis, row in enumerate(rows) if row <= _SLAB_BYTES)
    count = _SLAB_BYTES // (rows[axis] * picks[axis].step) or 1
    for outer in np.ndindex(part.shape[:axis]):
        for first in range(0, len(picks[axis]), count):
            some = picks[axis][first : first + count]
            place = [pick[position] for pick, position in zip(picks, outer, strict=False)]
            cut = (*place, slice(some.start, some.stop, some.step), *index[axis + 1 :])
            part[outer][first : first + count] = stored[cut].to_numpy()
            release()
    return part
