"""HDF5: datasets with their attributes and dimension scales."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.variable import Index, Variable
from sdelearn.io.formats import cf, dedalus, links, pdebench, the_well, wrf
from sdelearn.io.formats.scales import with_scales
from sdelearn.io.request.request import Request
from sdelearn.observations import names


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    with opened(path) as file:
        items = links.items(file)
        datasets = _datasets(items)
        attributes = {name: _attributes(item) for name, item in items.items()}
        overall, is_netcdf = _attributes(file), "_NCProperties" in file.attrs
        found = {
            name: cf.decoded(variable(name, dataset), attributes[name], request, is_netcdf)
            for name, dataset in datasets.items()
        }
        dedalus.check_whole(found, attributes)
        if the_well.is_well(found):
            yield the_well.contents(found, attributes | {"": overall}, request)
            return
        found, origins, aliases = with_scales(found, datasets, dedalus.is_dedalus(found))
        attributes |= {name: attributes[origin] for name, origin in origins.items()}
        contents = cf.contents(list(map(cf.joined, found.values())), attributes, overall, request)
        contents = replace(contents, aliases=aliases | contents.aliases)
        if dedalus.is_dedalus(datasets):
            yield dedalus.contents(contents, attributes, request)
        elif wrf.is_wrf(contents, overall):
            yield wrf.with_grid(contents, overall)
        else:
            groups = {name: attributes[name] for name in items if name not in datasets}
            arrays = _with_numbers(_grouped(contents.variables, attributes), groups | {"": overall})
            yield pdebench.contents(replace(contents, variables=arrays))


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a file, after checking that its data lie within it or in parts beside it."""
    with _open(path) as file:
        links.check(file, path, _open)
        yield file


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)  # another process may hold it open
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # this process has it open, and all handles must lock alike


def scale_paths(file: h5py.File) -> set[str]:
    """The paths of the dimension scales. NetCDF stores one in the group defining each dimension."""
    return {name for name, dataset in _datasets(links.items(file)).items() if dataset.is_scale}


def variable(name: str, dataset: h5py.Dataset) -> Variable:
    """Wrap a dataset without decoding it, except that (real, imag) records become complex."""
    is_complex = dataset.dtype.names == ("real", "imag")

    def load(index: Index) -> np.ndarray:
        array = np.asarray(dataset[index])
        return array["real"] + 1j * array["imag"] if is_complex else array

    return Variable(name, dataset.shape, np.dtype(complex) if is_complex else dataset.dtype, load)


def _datasets(items: dict[str, Any]) -> dict[str, h5py.Dataset]:
    return {
        name: item
        for name, item in items.items()
        if isinstance(item, h5py.Dataset) and item.shape is not None
    }


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        if key not in ("DIMENSION_LIST", "REFERENCE_LIST"):
            with suppress(OSError, TypeError):  # a type that h5py lacks
                found[key] = item.attrs[key]
    return found


def _grouped(variables: list[Variable], attributes: dict[str, dict[str, Any]]) -> list[Variable]:
    """Turn datasets of single snapshots, such as u/0010 or u_0010 with a time, into groups."""
    found = []
    for stored in variables:
        own = attributes.get(stored.name, {})
        time = names.best_time(key for key, value in own.items() if np.size(value) == 1)
        match = re.fullmatch(r"(.*?)([-_/]?)(\d+(?:[._]\d+)?)", stored.name)
        if match and (time or (stored.leaf[0].isdigit() and stored.size > 1)):
            group = match[3].replace("_", ".")
            found.append(replace(stored, name=f"{group}/{match[1] or 'u'}"))
            found += cf.numbers(own, group, [])
        else:
            found.append(stored)
            found += (
                cf.numbers({time: own[time]}, stored.name.rpartition("/")[0], variables)
                if time
                else []
            )
    return found


def _with_numbers(variables: list[Variable], groups: dict[str, dict[str, Any]]) -> list[Variable]:
    members: dict[str, list[Variable]] = {}
    for stored in variables:
        members.setdefault(stored.name.rpartition("/")[0], []).append(stored)
    found = list(variables)
    for group, attributes in groups.items():
        found += cf.numbers(attributes, group, members.get(group, []) if group else variables)
    return found
