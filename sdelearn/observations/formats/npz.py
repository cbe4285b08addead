"""NumPy's .npz: a zip file of named arrays."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from sdelearn.observations.arrays.contents import Contents, Variable, check_version, flatten
from sdelearn.observations.formats import npy
from sdelearn.observations.limits import check_archive
from sdelearn.observations.request import Request

DESCRIPTION = "__sdelearn__"  # JSON that keeps what .npz has no place for, such as units


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    check_archive(path)
    with zipfile.ZipFile(path) as archive:
        variables: dict[str, Variable] = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                variables |= {variable.name: variable for variable in _variables(archive, member)}
        if DESCRIPTION not in variables:
            yield Contents(list(variables.values()))
            return
        about = json.loads(variables.pop(DESCRIPTION).values.item())
        check_version(about["format"])
        described = [
            replace(variable, dims=tuple(about["dims"][name]), unit=about["units"].get(name))
            for name, variable in variables.items()
        ]
        yield Contents(described, tuple(about["fields"]), about["periods"], about["roles"])


def _variables(archive: zipfile.ZipFile, member: str) -> list[Variable]:
    name = member.removesuffix(".npy")
    with archive.open(member) as stream:
        shape, dtype = npy.header(stream)
        if dtype.hasobject:
            return list(flatten(npy.unpickle(stream), name))
    return [Variable(name, shape, dtype, partial(_array, archive, member))]


def _array(archive: zipfile.ZipFile, member: str) -> np.ndarray:
    with archive.open(member) as stream:
        return npy_format.read_array(stream)
