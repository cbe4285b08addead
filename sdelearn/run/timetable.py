"""How a fit's time limit is shared between training, the test and the figures."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field

from sdelearn import deadline
from sdelearn.errors import InputError

_RESERVE = 0.2  # of the limit, for what follows the last step
_MOST_RESERVE = 60.0  # seconds, the cap on that reserve
_LEAST_FIT, _LEAST_RUN = 3.0, 10.0  # seconds, so that any limit leaves a small model and its test


@dataclass(frozen=True)
class Timetable:
    """The deadlines of a run. Steps begin until only a reserve of the limit is left.

    Half of the reserve is for the last step and its validation, a quarter for the test, and a
    quarter for what cannot be cut short, such as a figure.

    Attributes:
        limit: in seconds from `start`, which is a moment of the monotonic clock.
    """

    limit: float
    start: float = field(default_factory=lambda: time.monotonic())

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.start

    @property
    def last_step(self) -> float:
        return self.start + self.limit - self._reserve

    @contextmanager
    def fitting(self) -> Iterator[None]:
        """The deadline of the fit. Work that overruns it with no partial result is an error."""
        try:
            with deadline.within(max(self.limit - self._reserve / 2, _LEAST_FIT) - self.elapsed):
                yield
        except deadline.OutOfTimeError:
            raise InputError(
                "--trainer.max_time ran out in the middle of work that has no partial result. "
                "Allow more time."
            ) from None

    def closing(self, least: float = 0.0) -> AbstractContextManager[deadline.Deadline]:
        """The deadline of the test and figures: the time left, and at least `least` seconds."""
        end = max(self.limit - self._reserve / 4, _LEAST_RUN)
        return deadline.within(max(end - self.elapsed, least))

    @property
    def _reserve(self) -> float:
        return min(_RESERVE * self.limit, _MOST_RESERVE)
