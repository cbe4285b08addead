"""The folder that a run leaves, which no other run may write to."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from sdelearn.errors import SdelearnError


@contextmanager
def run_folder(root: Path, own: Path | None) -> Iterator[Path]:
    """Yield the locked folder: `own` if it is free, or else the next lightning_logs/version_N.

    A new folder is removed if the run is refused before it has a checkpoint.
    """
    if own is not None:
        with _locked(own) as free:
            if free:
                yield own
                return
    folder = _claim(root / "lightning_logs")
    try:
        with _locked(folder):
            yield folder
    except SdelearnError:
        if not (folder / "checkpoints").exists():
            shutil.rmtree(folder, ignore_errors=True)
        raise


def _claim(logs: Path) -> Path:
    """Make the next version_N folder. mkdir is atomic, so two jobs never share one."""
    try:
        logs.mkdir(parents=True, exist_ok=True)
        numbers = [path.name.removeprefix("version_") for path in logs.glob("version_*")]
        for number in count(1 + max((int(n) for n in numbers if n.isdecimal()), default=-1)):
            with suppress(FileExistsError):
                (logs / f"version_{number}").mkdir()
                break
    except OSError as error:
        raise SdelearnError(
            f"Cannot make a run folder in {logs}: {error.strerror}. "
            "Set --trainer.default_root_dir to a folder that you can write to."
        ) from error
    return logs / f"version_{number}"


@contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Lock a folder, and yield whether it was free. However the process ends, so does the lock."""
    if sys.platform == "win32":
        yield True
        return
    import fcntl

    descriptor, free = os.open(folder, os.O_RDONLY), True
    try:
        with suppress(OSError):  # some file systems have no locks
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                free = False
        yield free
    finally:
        os.close(descriptor)
