"""NetCDF 3 and 4, and xarray's objects."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from sdelearn.errors import InputError
from sdelearn.observations.arrays.contents import Contents, Variable, described
from sdelearn.observations.description import DESCRIPTION
from sdelearn.observations.limits import check_shape
from sdelearn.observations.request import Request

_GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    with path.open("rb") as stream:
        signature = stream.read(4)
    if signature == b"CDF\x05":
        raise InputError("NetCDF's CDF-5 variant is not supported. Convert it with nccopy -k nc4.")
    classic = signature.startswith(b"CDF")
    if not classic:
        from sdelearn.observations.formats import hdf5

        with hdf5.opened(path) as file:
            for variable in hdf5.variables(file):
                if len(variable.shape) == 1:  # xarray loads coordinates as it opens the file
                    check_shape(variable.shape, variable.itemsize, repr(variable.name))
    with xr.open_dataset(
        path,
        engine="scipy" if classic else "h5netcdf",
        decode_times=False,
        decode_timedelta=False,
        cache=False,
        **({} if classic else {"phony_dims": "sort"}),  # type: ignore[arg-type]
    ) as dataset:
        if dataset.data_vars or classic:
            yield from_xarray(dataset)
            return
    with hdf5.load(path, request) as contents:  # the variables are inside groups
        yield contents


def from_xarray(data: xr.Dataset | xr.DataArray) -> Contents:
    """The variables with their dimension labels and units."""
    if isinstance(data, xr.DataArray):
        name = "u" if data.name is None else str(data.name)
        return Contents(from_xarray(data.to_dataset(name=name)).variables, (name,))
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    variables = [
        Variable(
            str(name), v.shape, _dtype(v), partial(np.asarray, v), tuple(map(str, v.dims)), _unit(v)
        )
        for name, v in data.variables.items()
        if name not in bounds
    ]
    if DESCRIPTION in data.attrs:
        return described(variables, data.attrs[DESCRIPTION])
    # Such as the two-dimensional latitudes of a map: never the field.
    return Contents(variables, coordinates=tuple(map(str, data.coords)))


def _dtype(variable: xr.Variable) -> np.dtype:
    return variable.dtype if isinstance(variable.dtype, np.dtype) else np.dtype(object)


def _unit(variable: xr.Variable) -> str | None:
    unit = str(variable.attrs.get("units", "")).strip()
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    # The days of a model calendar are no dates; with the calendar in it, the unit stays a label.
    return (unit if calendar in _GREGORIAN else f"{calendar} {unit}") or None
