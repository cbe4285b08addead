"""MATLAB's .mat: versions 4 to 7 through SciPy, and 7.3, which is HDF5."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import matlab

from sdelearn.observations.arrays.contents import Contents, Variable, flatten
from sdelearn.observations.limits import check_bytes, check_shape
from sdelearn.observations.request import Request

_COMPRESSED = 15


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    with path.open("rb") as stream:
        version, _ = matlab.matfile_version(stream)
    if version == 2:
        from sdelearn.observations.formats import hdf5

        with hdf5.opened(path) as file:
            yield Contents([_as_in_matlab(variable) for variable in hdf5.variables(file)])
        return
    if version == 1:
        check_bytes(_unpacked_size(path), "The unpacked content")
    variables: list[Variable] = []
    for name, shape, kind in matlab.whosmat(path):
        if kind in ("struct", "cell"):
            check_shape(shape, 8, repr(name))
            variables += flatten(
                matlab.loadmat(path, variable_names=[name], simplify_cells=True)[name], name
            )
        elif kind in ("double", "single") or "int" in kind:
            variables.append(Variable(name, shape, np.dtype(kind), partial(_array, path, name)))
    yield Contents(variables)


def _array(path: Path, name: str) -> np.ndarray:
    return matlab.loadmat(path, variable_names=[name])[name]


def _as_in_matlab(stored: Variable) -> Variable:
    """HDF5 lists MATLAB's axes in reverse."""
    return Variable(stored.name, stored.shape[::-1], stored.dtype, lambda: stored.values.T)


def _unpacked_size(path: Path) -> int:
    """The bytes that the variables declare, which SciPy does not tell for nested ones."""
    total = 0
    with path.open("rb") as stream:
        tag = struct.Struct("<II" if stream.read(128)[126:] == b"IM" else ">II")
        while len(head := stream.read(tag.size)) == tag.size:
            kind, size = tag.unpack(head)
            end = stream.tell() + size
            if kind == _COMPRESSED:
                _, size = tag.unpack(zlib.decompressobj().decompress(stream.read(1024), tag.size))
            total += size
            stream.seek(end)
    return total
