"""NumPy's .npz: a zip file of named arrays."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from sdelearn.observations.arrays.contents import Contents, Variable, described, flatten
from sdelearn.observations.description import DESCRIPTION
from sdelearn.observations.formats import npy
from sdelearn.observations.limits import check_archive
from sdelearn.observations.request import Request


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    check_archive(path)
    with zipfile.ZipFile(path) as archive:
        variables: dict[str, Variable] = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                variables |= {variable.name: variable for variable in _variables(archive, member)}
        about = variables.pop(DESCRIPTION, None)
        arrays = list(variables.values())
        yield described(arrays, about.values.item()) if about else Contents(arrays)


def _variables(archive: zipfile.ZipFile, member: str) -> list[Variable]:
    name = member.removesuffix(".npy")
    with archive.open(member) as stream:
        shape, dtype = npy.header(stream)
        if dtype.hasobject:
            return flatten(npy.unpickle(stream), name)
    return [Variable(name, shape, dtype, partial(_array, archive, member))]


def _array(archive: zipfile.ZipFile, member: str) -> np.ndarray:
    with archive.open(member) as stream:
        return npy_format.read_array(stream)
