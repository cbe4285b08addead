"""Writing files so that a kill or a full disk never leaves half of one."""

import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sdelearn.errors import SdelearnError

_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 1.0)  # seconds between attempts at a file that is in use


@contextmanager
def replacing(target: str | Path) -> Iterator[Path]:
    """Yield a path to write to; it becomes `target` only once the block has succeeded."""
    target = Path(target)
    # Beside the target, because a rename is atomic only within one file system.
    draft = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        _replace(draft, target)
    except OSError as error:
        raise SdelearnError(
            f"Cannot write {target}: {error.strerror or error}. Any earlier version is intact. "
            "Free some disk space, or choose a folder that you can write to."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write(target: str | Path, content: str | bytes) -> None:
    """Replace `target` with `content`, whole or not at all."""
    with replacing(target) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def _replace(draft: Path, target: Path) -> None:
    """Rename, with retries on Windows, which refuses while a scanner or such has a file open."""
    for pause in (*_PAUSES, None):
        try:
            draft.replace(target)
            return
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if pause is None:
                raise SdelearnError(
                    f"Cannot replace {target}: it is open in another program, or read-only. It is "
                    "intact. Close it, or choose another name."
                ) from error
            time.sleep(pause)
