"""NumPy's .npz: a zip file of named arrays."""

import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from sdelearn.io.arrays.contents import Contents, described, flatten
from sdelearn.io.arrays.variable import Variable
from sdelearn.io.formats import npy
from sdelearn.io.request.request import Request
from sdelearn.observations.description import DESCRIPTION
from sdelearn.observations.limits import byte_limit, check_read_size


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    with zipfile.ZipFile(path) as archive:
        variables: dict[str, Variable] = {}
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                variables |= {found.name: found for found in _variables(archive, member, path)}
        about = variables.pop(DESCRIPTION, None)
        arrays = list(variables.values())
        yield described(arrays, about.values.item()) if about else Contents(arrays)


def _variables(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: Path) -> list[Variable]:
    name = member.filename.removesuffix(".npy")
    with archive.open(member) as stream:
        header = npy.header(stream)
        if header.dtype.hasobject:
            check_read_size(member.file_size, repr(name))
            return flatten(npy.unpickle(stream), name)
    # zipfile verifies checksums, so it reads all that precedes a slice. Large members bypass it.
    if member.compress_type == zipfile.ZIP_STORED and member.file_size > byte_limit() // 8:
        return [npy.variable(name, header, partial(_stored, path, member))]
    return [npy.variable(name, header, partial(archive.open, member))]


def _stored(path: Path, member: zipfile.ZipInfo) -> IO[bytes]:
    """Open the archive as a plain file, positioned at an uncompressed member's first byte."""
    stream = path.open("rb")
    stream.seek(member.header_offset + 26)
    stream.seek(sum(struct.unpack("<HH", stream.read(4))), 1)  # past its name and extra field
    return stream
