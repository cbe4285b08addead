"""Precomputed states on disk, keyed by everything that they depend on."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from sdelearn.checkpoint import read_tensors, write_tensors

_PACKAGE = Path(__file__).parent.parent
_SOURCES = ("spectral", "encoding", "problems", "datamodules")


def cached(folder: Path, name: str, inputs: object, compute: Callable[[], Any]) -> Any:
    """What `compute` returns, from disk if it is there and whole.

    Entries appear atomically, so jobs can share the folder: at worst both compute the same thing.
    """
    key = hashlib.sha256(repr((inputs, _code_digest())).encode()).hexdigest()[:20]
    path = folder / f"{name}-{key}.pt"
    with suppress(Exception):  # absent or damaged: either way it is made again
        return read_tensors(path)
    content = compute()
    write_tensors(content, path)
    return content


@cache
def _code_digest() -> str:
    """States depend on the code that made them as well."""
    files = sorted(file for layer in _SOURCES for file in (_PACKAGE / layer).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
