"""Limits of time and of work that every phase of a command can see.

A search asks `passed()` and keeps its best so far. Work that has no partial result calls `check()`.
"""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class OutOfTimeError(Exception):
    """The deadline passed, or a budget was spent, in the middle of some work."""


@dataclass
class Deadline:
    """A time limit. `exceeded` says whether work under it, or a share of it, was cut short."""

    end: float
    exceeded: bool = False


@dataclass
class Budget:
    """A limit on work, which is counted and so runs out at the same point on any machine."""

    limit: float
    spent: float = 0.0


SECOND = 1e7
"""The work that one core does in about a second."""

_OPEN: ContextVar[tuple[Deadline, ...]] = ContextVar("deadlines", default=())
_BUDGETS: ContextVar[tuple[Budget, ...]] = ContextVar("budgets", default=())


@contextmanager
def budget(limit: float) -> Iterator[Budget]:
    """Give the block so much work, as far as the budgets around it last."""
    own = Budget(limit)
    token = _BUDGETS.set((*_BUDGETS.get(), own))
    try:
        yield own
    finally:
        _BUDGETS.reset(token)


@contextmanager
def unbudgeted() -> Iterator[None]:
    token = _BUDGETS.set(())
    try:
        yield
    finally:
        _BUDGETS.reset(token)


def spend(work: float) -> None:
    for own in _BUDGETS.get():
        own.spent += work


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
        return any(own.spent > own.limit for own in _BUDGETS.get())
    for deadline in _OPEN.get():
        deadline.exceeded = True
    return True


def check() -> None:
    if passed():
        raise OutOfTimeError
