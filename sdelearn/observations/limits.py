"""The size limit, checked against what a file declares before anything is allocated."""

import math
import os
import zipfile
from collections.abc import Iterable
from pathlib import Path

from sdelearn.errors import InputError

MAX_BYTES = 8 * 2**30


def byte_limit() -> int:
    """8 GiB, or a third of this machine's memory if that is less: reading needs a second copy."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows has no sysconf
        return MAX_BYTES
    return min(MAX_BYTES, memory // 3)


def check_bytes(size: int, what: str) -> None:
    """Refuse `what` if it takes more than the limit."""
    if size > byte_limit():
        raise InputError(
            f"{what} would take {size / 2**30:.3g} GiB of memory, above the size limit of "
            f"{byte_limit() / 2**30:.3g} GiB. Save fewer trajectories or times, or a coarser grid."
        )


def check_shape(shape: Iterable[int], itemsize: int, what: str) -> None:
    """Refuse an array of this shape if it takes more than the limit."""
    sizes = tuple(int(size) for size in shape)
    check_bytes(math.prod(sizes) * itemsize, f"{what} of shape {sizes}")


def check_archive(path: Path, overhead: int = 1) -> None:
    """Refuse a zip file whose members, at `overhead` bytes of memory a byte, exceed the limit."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    check_bytes(overhead * unpacked, "The unpacked content")
