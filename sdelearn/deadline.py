"""A time limit that every phase of a command can see.

A search asks `passed()` and keeps its best so far. Work that has no partial result calls `check()`.
"""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class OutOfTimeError(Exception):
    """The deadline passed in the middle of some work."""


@dataclass
class Deadline:
    """`missed` says whether any work under it, or under a share of it, was cut short."""

    end: float
    missed: bool = False


_OPEN: ContextVar[tuple[Deadline, ...]] = ContextVar("deadlines", default=())


@contextmanager
def within(seconds: float) -> Iterator[Deadline]:
    """Give the block this long, whatever the limit around it."""
    deadline = Deadline(time.monotonic() + seconds)
    token = _OPEN.set((*_OPEN.get(), deadline))
    try:
        yield deadline
    finally:
        _OPEN.reset(token)


def share(fraction: float) -> AbstractContextManager[Deadline]:
    """Give the block a part of the time that is left."""
    return within(fraction * remaining())


def remaining() -> float:
    deadlines = _OPEN.get()
    return deadlines[-1].end - time.monotonic() if deadlines else math.inf


def passed() -> bool:
    if remaining() > 0:
        return False
    for deadline in _OPEN.get():
        deadline.missed = True
    return True


def check() -> None:
    if passed():
        raise OutOfTimeError
