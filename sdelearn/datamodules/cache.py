"""Precomputed states on disk, keyed by everything that they depend on."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from sdelearn import deadline
from sdelearn.checkpoint import read_tensors, write_tensors


def cached(folder: Path, name: str, inputs: object, compute: Callable[[], Any]) -> Any:
    """What `compute` returns, from disk if it is there and whole.

    Entries appear atomically, so jobs can share the folder: at worst both compute the same thing.
    """
    key = hashlib.sha256(repr((inputs, _code_digest())).encode()).hexdigest()[:20]
    path = folder / f"{name}-{key}.pt"
    with suppress(Exception):  # absent or damaged: either way it is made again
        return read_tensors(path)
    with deadline.share(1) as computing:
        content = compute()
    if not computing.exceeded:  # a later run may have the time to do better
        write_tensors(content, path)
    return content


@cache
def _code_digest() -> str:
    """A hash of the package's source, on which cached states also depend."""
    files = sorted(Path(str(resources.files("sdelearn"))).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
