"""The limits of size and of magnitude. Sizes are checked before anything is allocated."""

import math
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

from sdelearn.errors import InputError
from sdelearn.observations.types import Labels, Trajectory, TrajectorySet

MAX_BYTES = 8 * 2**30
LARGEST = 1e100
"""Of any value. Sums of squares of larger ones, or of their rates, would overflow."""

MOST_TICKS = 1_000_000
"""Of a forecast's times, and of a range of positions."""

SMALLER_FORECAST = "Ask for fewer times or positions, or forecast in parts."

_WIDEST = 1e75  # a length whose fourth power float64 just holds
_COPIES = 4  # of a forecast, while it is made and written
_NO_MEMORY = re.compile("allocate memory|out of memory|not enough memory|bad_alloc")
_ROOT = Path("/")


def byte_limit() -> int:
    """8 GiB, or a third of the memory at hand if that is less: reading needs a second copy."""
    return min([MAX_BYTES, *(memory // 3 for memory in (*_machine(_ROOT), *_process()))])


@cache
def _machine(root: Path) -> list[int]:
    """The machine's memory, and the limit of each control group (a container's or a job's)."""
    found = []
    with suppress(AttributeError, ValueError):  # Windows has no sysconf
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    groups = ["0::/", "0:memory:/"]
    with suppress(OSError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in (group.split(":", 2) for group in groups):
        if not controllers or "memory" in controllers.split(","):
            mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            own = Path(path.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # no limit is written as "max"
                    found.append(int((root / "sys/fs/cgroup" / mount / folder / name).read_text()))
    return found


def _process() -> Iterator[int]:
    """What ulimit allows."""
    with suppress(ImportError):
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit


def check_read_size(size: int, what: str, divisible: bool = False) -> None:
    """Refuse `what` if it takes more than the limit. If `divisible`, a part can be read alone."""
    remedy = (
        "Read a part, such as --data.select trajectory=0:9,t=::10,x=::2."
        if divisible
        else "It can only be read whole; save less, or save arrays as .h5, .nc or .npy, of "
        "which --data.select reads a part."
    )
    check_memory(size, what, remedy)


def check_forecast(*shape: int) -> None:
    """Refuse a forecast of so many values."""
    values = math.prod(shape)
    check_memory(8 * _COPIES * values, f"A forecast of {values:,} values", SMALLER_FORECAST)


def check_memory(size: int, what: str, remedy: str) -> None:
    if size > byte_limit():
        raise InputError(
            f"{what} would take {size / 2**30:.3g} GiB of memory, above the size limit of "
            f"{byte_limit() / 2**30:.3g} GiB. {remedy}"
        )


def check_shape(shape: Iterable[int], itemsize: int, what: str, divisible: bool = False) -> None:
    """Refuse an array of this shape if it takes more than the limit."""
    sizes = tuple(int(size) for size in shape)
    check_read_size(math.prod(sizes) * itemsize, f"{what} of shape {sizes}", divisible)


def check_archive(path: Path, overhead: int = 1) -> None:
    """Refuse a zip file whose members, at `overhead` bytes of memory a byte, exceed the limit."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    check_read_size(overhead * unpacked, "The unpacked content")


def check_magnitude(values: np.ndarray, name: str) -> None:
    """NaN and infinities are judged by the caller."""
    sizes = abs(values)
    if (largest := float(sizes.max(initial=0, where=np.isfinite(sizes)))) > LARGEST:
        raise InputError(
            f"{name} reaches {largest:.3g}, but calculations overflow beyond {LARGEST:g}. Use "
            "other units, or mark such values as missing."
        )


def check_magnitudes(observations: TrajectorySet) -> None:
    """Of all fields, inputs and coordinates."""
    labels = observations.labels
    for run in observations.trajectories:
        inputs = {name: given.values for name, given in run.inputs.items()}
        for name, values in (coordinates(run, labels) | run.values | inputs).items():
            check_magnitude(values, f"{observations.source}: {name}")


def check_span(span: float, name: str) -> None:
    """Of a coordinate, unless that has only one value."""
    if span and not 1 / _WIDEST < span < _WIDEST:
        raise InputError(
            f"{name} spans {span:.3g}, at which derivatives overflow. Use other units, or check "
            "--data.spacing."
        )


def coordinates(run: Trajectory, labels: Labels) -> dict[str, np.ndarray]:
    places = run.grid or () if run.points is None else np.moveaxis(run.points, -1, 0)
    return {labels.time: run.times, **dict(zip(labels.axes, places, strict=False))}


@contextmanager
def explaining_memory(remedy: str) -> Iterator[None]:
    """For what no check foresaw. PyTorch reports a failed allocation as a RuntimeError."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not _NO_MEMORY.search(str(error)):
            raise
        raise InputError(f"The memory ran out. {remedy}") from error
