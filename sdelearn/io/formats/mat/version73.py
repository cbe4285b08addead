"""Version 7.3 of MATLAB's .mat, which is HDF5 with a class on each item."""

from typing import Any

import h5py

from sdelearn.io.arrays.variable import Variable
from sdelearn.io.formats import hdf5
from sdelearn.io.formats.cf import text
from sdelearn.io.formats.mat.cell_arrays import Cells
from sdelearn.io.formats.mat.objects import Objects, unread
from sdelearn.io.request.request import Request
from sdelearn.observations.limits import check_shape

_NUMBERS = ("double", "single", *(f"{sign}int{8 * 2**n}" for sign in ("", "u") for n in range(4)))


def arrays(file: h5py.File, request: Request) -> tuple[list[Variable], Cells]:
    """The arrays, and the members of each cell array or field of a structure array."""
    variables: list[Variable] = []
    cells: Cells = {}
    objects = Objects(lambda: file["#subsystem#/MCOS"], request)
    closed = ["#"]  # prefixes of paths that hold only MATLAB's internals

    def values(name: str, item: Any) -> list[Variable]:
        kind = text(item.attrs.get("MATLAB_class", ""))
        if kind in ("char", "logical", "cell", "struct") or "MATLAB_empty" in item.attrs:
            return []
        if "MATLAB_sparse" in item.attrs:
            return unread(name, "sparse matrix", request)
        if kind and kind not in _NUMBERS:
            is_known = kind in ("datetime", "duration", "table", "timetable")
            if is_known and "#subsystem#/MCOS" in file:
                return objects.variables(name, item)
            return unread(name, kind, request)
        if not getattr(item, "shape", None):
            return []
        stored = hdf5.variable(name, item)
        return [stored.transposed(range(len(stored.shape))[::-1])]  # HDF5 reverses the axes

    def collect(name: str, item: Any) -> None:
        kind = text(item.attrs.get("MATLAB_class", ""))
        if name.startswith(tuple(closed)):
            return
        if isinstance(item, h5py.Group) and kind not in ("", "struct"):
            closed.append(f"{name}/")
        is_list = isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype)
        if kind not in ("", "cell") or not is_list:
            variables.extend(values(name, item))
            return
        check_shape(item.shape, 1000, repr(name))  # at a nominal 1000 bytes per cell
        members = [v.squeezed() for link in item[()].T.flat for v in values(name, file[link])]
        for own in dict.fromkeys(member.name for member in members):  # a table has several
            if len(alike := [member for member in members if member.name == own]) == 1:
                variables.extend(alike)
            else:
                cells[own] = alike

    file.visititems(collect)
    return variables, cells
