"""HDF5: plain datasets, and the layouts of PDEBench and The Well."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sdelearn.errors import InputError
from sdelearn.observations.arrays.contents import Contents, Variable
from sdelearn.observations.limits import check_shape
from sdelearn.observations.names import STANDARD_AXES
from sdelearn.observations.request import Request


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    with opened(path) as file:
        found = {variable.name: variable for variable in variables(file)}
        if "dimensions/time" in found and ("t0_fields" in file or "t1_fields" in file):
            yield _the_well(file, found)
        elif "x-coordinate" in found and "t-coordinate" in found:
            yield _pdebench(found)
        else:
            yield _plain_or_grouped(found)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """The file, once it is known to keep all its data within itself."""
    with h5py.File(path, "r", locking=False) as file:
        outside = file.id.links.visit(
            lambda name, link: name if link.type == h5py.h5l.TYPE_EXTERNAL else None, info=True
        )
        for name, dataset in _datasets(file).items():
            if dataset.external or dataset.is_virtual:
                outside = name.encode()
            check_shape(dataset.chunks or (), dataset.dtype.itemsize, f"A chunk of {name!r}")
        if outside:
            raise InputError(
                f"{_text(outside)!r} points to another file, and such links are not followed. "
                "Copy the data into this file."
            )
        yield file


def variables(file: h5py.File) -> list[Variable]:
    """Every dataset, named by its path."""
    found = []
    for name, dataset in _datasets(file).items():
        kind = _text(dataset.attrs.get("MATLAB_class", ""))
        if name.startswith("#") or kind in ("char", "logical") or "MATLAB_empty" in dataset.attrs:
            continue
        labels = tuple(dim.label for dim in dataset.dims)
        dtype = np.dtype(complex) if dataset.dtype.names == ("real", "imag") else dataset.dtype
        unit = _text(dataset.attrs.get("units", dataset.attrs.get("unit", ""))) or None
        dims = labels if labels and all(labels) else None
        found.append(Variable(name, dataset.shape, dtype, partial(_values, dataset), dims, unit))
    return found


def _datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    items: dict[str, Any] = {}
    file.visititems(items.__setitem__)  # follows hard links only
    return {
        name: item
        for name, item in items.items()
        if isinstance(item, h5py.Dataset) and item.shape is not None
    }


def _text(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def _values(dataset: h5py.Dataset) -> np.ndarray:
    array, attributes = np.asarray(dataset[()]), dataset.attrs
    if array.dtype.names == ("real", "imag"):
        return array["real"] + 1j * array["imag"]
    for key in ("_FillValue", "missing_value"):
        if key in attributes:
            array = np.where(np.isin(array, attributes[key]), np.nan, array)
    if "scale_factor" in attributes or "add_offset" in attributes:
        array = array * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    return array


def _first(count: int, times: Variable) -> Variable:
    """PDEBench often lists one time more than it has snapshots."""
    if times.shape != (count + 1,):
        return times
    return replace(times, shape=(count,), load=lambda: times.values[:count])


def _components(stacked: Variable, dims: tuple[str, ...], letters: list[str]) -> list[Variable]:
    """A variable for each index of the axes that follow `dims`."""

    def part(index: tuple[int, ...]) -> np.ndarray:
        return np.moveaxis(stacked.values, range(len(dims)), range(-len(dims), 0))[index]

    shape, extra = stacked.shape[: len(dims)], stacked.shape[len(dims) :]
    if max(extra, default=1) > len(letters):
        raise InputError(f"{stacked.name!r} has the shape {stacked.shape}, not the axes {dims}.")
    parts = []
    for index in np.ndindex(extra):
        suffix = "_" + "".join(letters[i] for i in index) if max(extra, default=1) > 1 else ""
        load = partial(part, index)
        parts.append(
            replace(stacked, name=stacked.name + suffix, shape=shape, dims=dims, load=load)
        )
    return parts


def _pdebench(found: dict[str, Variable]) -> Contents:
    axes = [name for name in STANDARD_AXES if f"{name}-coordinate" in found]
    dims = ("trajectory", "t", *axes)
    fields = [replace(v, dims=dims) for v in found.values() if len(v.shape) == len(dims)]
    grid = [replace(found[f"{name}-coordinate"], name=name) for name in dims[1:]]
    if fields:
        grid[0] = _first(fields[0].shape[1], grid[0])
    return Contents(fields + grid, tuple(field.name for field in fields))


def _plain_or_grouped(found: dict[str, Variable]) -> Contents:
    """In PDEBench's other layout, each group has `data` (t, *space, field) and `grid`."""
    fields: list[Variable] = []
    for group in [name.removesuffix("/grid/t") for name in found if name.endswith("/grid/t")]:
        dims = ("t", *(name for name in STANDARD_AXES if f"{group}/grid/{name}" in found))
        if f"{group}/data" in found and len(found[f"{group}/data"].shape) == len(dims) + 1:
            data = found.pop(f"{group}/data")
            fields = _components(data, dims, [str(index) for index in range(100)])
            found |= {field.name: field for field in fields}
            found[f"{group}/grid/t"] = _first(data.shape[0], found[f"{group}/grid/t"])
    return Contents(list(found.values()), tuple(field.leaf for field in fields))


def _the_well(file: h5py.File, found: dict[str, Variable]) -> Contents:
    stored = [name.removeprefix("dimensions/") for name in found if name.startswith("dimensions/")]
    declared = file["dimensions"].attrs.get("spatial_dims", [n for n in stored if n != "time"])
    axes = [_text(name) for name in declared]
    grid = {name: replace(found[f"dimensions/{name}"], name=name) for name in ("time", *axes)}
    fields = []
    for name, variable in found.items():
        attributes = file[name].attrs
        if name.startswith(("t0_fields/", "t1_fields/", "t2_fields/")) and (
            attributes.get("time_varying", True) and np.all(attributes.get("dim_varying", True))
        ):
            runs = ("trajectory",) if attributes.get("sample_varying", True) else ()
            fields += _components(
                replace(variable, name=variable.leaf), (*runs, "time", *axes), axes
            )
    periods = {}
    for condition in file.get("boundary_conditions", {}).values():
        if _text(condition.attrs.get("bc_type", "")).upper() == "PERIODIC":
            for name in map(_text, np.ravel(condition.attrs.get("associated_dims", []))):
                count = grid[name].shape[-1]
                periods[name] = float(np.ptp(grid[name].values)) * count / (count - 1)
    return Contents([*fields, *grid.values()], tuple(field.name for field in fields), periods)
