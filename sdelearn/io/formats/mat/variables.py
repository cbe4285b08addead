"""MATLAB's .mat: versions 4 to 7 through SciPy, and 7.3, which is HDF5."""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.io import matlab

from sdelearn.io.arrays.contents import Contents, flatten
from sdelearn.io.arrays.variable import Variable
from sdelearn.io.formats.cf import text
from sdelearn.io.formats.mat.cell_arrays import Cells, with_cells
from sdelearn.io.formats.mat.objects import Objects, is_opaque, unread
from sdelearn.io.request.request import Request
from sdelearn.observations.limits import check_read_size, check_shape

_COMPRESSED = 15  # the data type miCOMPRESSED
_SUBSYSTEM = "__function_workspace__"  # as SciPy calls a variable with no name


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    with path.open("rb") as stream:
        version, _ = matlab.matfile_version(stream)
        if version == 1:
            check_read_size(_unpacked_size(stream), "The unpacked content")
    if version == 2:
        from sdelearn.io.formats import hdf5
        from sdelearn.io.formats.mat import version73

        with hdf5.opened(path) as file:
            yield with_cells(*version73.arrays(file, request), request)
        return
    variables: list[Variable] = []
    cells: Cells = {}
    sources, subsystem = _sources(path, version)
    objects = Objects(partial(_subsystem, subsystem), request)
    for source in sources:
        if is_opaque(source):  # its record begins with its name
            variables += objects.variables(text(source.flat[0][0]), source)
            continue
        for name, shape, kind in matlab.whosmat(source):
            if kind in ("struct", "cell"):
                check_shape(shape, 8, repr(name))
                item = matlab.loadmat(source, variable_names=[name], simplify_cells=True)[name]
                if kind == "cell" and all(shape) and _holds_arrays(item):
                    cells[name] = [Variable.of(name, member) for member in item.flat]
                else:
                    variables += _taken_objects(item, name, objects) + flatten(item, name)
            elif kind in ("double", "single") or "int" in kind:
                whole = partial(_array, source, name)
                variables.append(Variable.whole(name, shape, np.dtype(kind), whole))
            elif kind in ("sparse", "object"):
                unread(name, "sparse matrix" if kind == "sparse" else kind, request)
    yield with_cells(variables, cells, request)


def _sources(path: Path, version: int) -> tuple[list[Any], IO[bytes] | None]:
    """The sources to read variables from, and the subsystem that holds objects, if there is one.

    SciPy cannot list the variables of a file that holds an object, so such a file is split into a
    source for each variable.
    """
    with path.open("rb") as stream:
        if version == 0 or not stream.read(128)[116:124].strip(b"\0 "):
            return [path], None
        parts = matlab.varmats_from_mat(stream)
    sources, subsystem = [], None
    for name, part in parts:
        if name in ("", _SUBSYSTEM):
            subsystem = part
        else:
            sources.append(matlab.loadmat(part)[name] if name == "None" else part)
    return sources, subsystem


def _subsystem(part: IO[bytes] | None) -> Any:
    """The subsystem's cells. Its bytes are a MAT-file with a short header and one variable."""
    data = matlab.loadmat(part)[_SUBSYSTEM].tobytes()
    inner = io.BytesIO(b"MATLAB".ljust(124) + data[:4] + data[8:])
    check_read_size(_unpacked_size(inner), "The unpacked objects")
    return matlab.loadmat(inner, variable_names=[_SUBSYSTEM])[_SUBSYSTEM]["MCOS"].flat[0]


def _taken_objects(item: Any, name: str, objects: Objects) -> list[Variable]:
    """Remove the objects from a structure, and return their arrays."""
    found = []
    if isinstance(item, list):  # its members are numbered groups, as in `flatten`
        for number, member in enumerate(item):
            found += _taken_objects(member, str(number), objects)
    elif is_opaque(item) or (_is_cell(item) and any(map(is_opaque, item.flat))):
        unread(name, "cell array of objects", objects.request)
    for key in list(item) if isinstance(item, dict) else ():
        if is_opaque(item[key]):
            found += objects.variables(f"{name}/{key}", item.pop(key))
        else:
            found += _taken_objects(item[key], f"{name}/{key}", objects)
    return found


def _array(source: Any, name: str) -> np.ndarray:
    return matlab.loadmat(source, variable_names=[name])[name]


def _is_cell(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.dtype == object


def _holds_arrays(item: Any) -> bool:
    return _is_cell(item) and all(
        isinstance(member, np.ndarray) and member.dtype.kind in "fiuc" for member in item.flat
    )


def _unpacked_size(stream: IO[bytes]) -> int:
    """The uncompressed bytes that the variables declare, which SciPy omits for nested ones."""
    total = 0
    stream.seek(0)
    tag = struct.Struct("<II" if stream.read(128)[126:] == b"IM" else ">II")
    while len(head := stream.read(tag.size)) == tag.size:
        kind, size = tag.unpack(head)
        end = stream.tell() + size
        if kind == _COMPRESSED:
            _, size = tag.unpack(zlib.decompressobj().decompress(stream.read(1024), tag.size))
        total += size
        stream.seek(end)
    return total
