"""Telling why a file could not be read: not every failure of a parser means a damaged file."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path

from sdelearn.errors import InputError

_NO_MEMORY = re.compile(
    r"out of memory|(can.?t|cannot|unable to|failed to) allocate|allocation failed|bad_alloc",
    re.I,
)
_HELD_OPEN = re.compile(r"unable to lock|already open|locking flag|used by another process", re.I)
_NO_FILTER = re.compile(r"required filter|plugin", re.I)


@contextmanager
def blaming(source: str, *parts: str) -> Iterator[None]:
    """Re-raise errors as `InputError`s that name the source and, for a parser's, the likely cause.

    A failure that names one of the source's `parts` already is left as it is.
    """
    try:
        yield
    except InputError as error:
        if str(error).startswith(tuple(f"{part}:" for part in parts)):
            raise
        raise type(error)(f"{source}: {error}") from error.__cause__
    except Exception as error:  # parsers answer a damaged file with every kind of exception
        raise InputError(f"{source}: {_explained(error, Path(source))}") from error


def _explained(error: Exception, path: Path) -> str:
    said, number = str(error).strip()[:200], getattr(error, "errno", None)
    if isinstance(error, MemoryError) or number == errno.ENOMEM or _NO_MEMORY.search(str(error)):
        return "Out of memory while reading it. Free some, or read a part with --data.select."
    if isinstance(error, BlockingIOError) or _HELD_OPEN.search(str(error)) or _is_locked(path):
        return "Another program, such as a notebook or a solver, holds it open. Close it there."
    if isinstance(error, PermissionError):
        return "You have no permission to read it, or another program holds it open."
    if outdated := _outdated(error):
        return f"Reading it needs {outdated}."
    if isinstance(error, ImportError):
        return f"A library that reads it is missing or broken ({said}). Install sdelearn again."
    if isinstance(error, OSError) and _NO_FILTER.search(str(error)):
        return "It is compressed with a plug-in of HDF5. Convert it with h5repack -f GZIP=4."
    return (
        f"Cannot be read ({type(error).__name__}: {said}). "
        "It may be damaged, or not in the format that its name suggests; save it again."
    )


def _is_locked(path: Path) -> bool:
    """Whether a writer has locked the file, as HDF5 does. Until closed, it may look truncated."""
    with suppress(ImportError, OSError, ValueError), path.open("rb") as stream:
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _outdated(error: Exception) -> str | None:
    """The unmet version requirement, if any, of a library in the error's traceback."""
    from packaging.requirements import Requirement

    involved, trace = set(), error.__traceback__
    while trace is not None:
        scope = trace.tb_frame.f_globals
        modules = [
            getattr(item, "__name__", "") for item in scope.values() if type(item) is type(re)
        ]
        if trace.tb_next is None or ".formats." in scope["__name__"]:
            involved |= {name.partition(".")[0] for name in (scope["__name__"], *modules)}
        trace = trace.tb_next
    with suppress(metadata.PackageNotFoundError):
        for needed in map(Requirement, metadata.requires("sdelearn") or ()):
            if (
                needed.marker is None
                and {"pillow": "PIL"}.get(needed.name, needed.name) in involved
            ):
                installed = metadata.version(needed.name)
                if not needed.specifier.contains(installed, prereleases=True):
                    return f"{needed}, but {installed} is installed: pip install '{needed}'"
    return None
