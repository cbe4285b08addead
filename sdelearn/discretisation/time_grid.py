"""The time steps of a solve. They do not adapt to the constants, so a misfit is smooth in those."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from jaxtyping import Float, Int

GROWTH = 4
"""The size ratio of graded steps and elements. Few distinct lengths need few factorisations."""

_FEWEST_STEPS = 8  # over the whole span of a solve
_MOST_GRADES = 12  # most step lengths in the grading after an event


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """The steps of a solve, and the times at which it is read.

    Attributes:
        starts, steps: the beginning and the length of each step.
        readings: the times at which states are wanted, in order.
    """

    starts: Float[np.ndarray, " step"]
    steps: Float[np.ndarray, " step"]
    readings: Float[np.ndarray, " time"]

    @staticmethod
    def of(
        events: Sequence[float], readings: np.ndarray, longest: float, halvings: int
    ) -> "TimeGrid":
        """A grid whose steps end at each event and restart short, to resolve its transient.

        Args:
            events: the start, and any later times at which something is switched.
            longest: the step that the signals allow.
            halvings: how often every step is then halved.
        """
        end = readings[-1] if readings[-1] > events[0] else events[0] + 1
        longest = min(longest, (end - events[0]) / _FEWEST_STEPS)
        edges = [*(event for event in events if event < end), end]
        starts, steps = [], []
        for begin, stop in pairwise(edges):
            count = math.ceil((stop - begin) / longest - 1e-9)
            base = float(f"{(stop - begin) / count:.13g}")  # so that equal intervals share it
            wait = min(readings[readings > begin + 1e-9 * base], default=stop) - begin
            grades = min(max(math.ceil(math.log(base / wait, GROWTH) - 1e-9) + 1, 1), _MOST_GRADES)
            short = base / GROWTH ** np.arange(grades, 0, -1)
            own = np.r_[short[0], np.repeat(short, GROWTH - 1), np.full(count - 1, base)]
            own = np.repeat(own / 2**halvings, 2**halvings)
            starts.append(begin + np.r_[0, own[:-1].cumsum()])
            steps.append(own)
        return TimeGrid(np.concatenate(starts), np.concatenate(steps), readings)

    @cached_property
    def located(self) -> tuple[Int[np.ndarray, " time"], Float[np.ndarray, " time"]]:
        """The step in which each reading falls, and the fraction of it that has passed."""
        step = (np.searchsorted(self.starts, self.readings) - 1).clip(0)
        return step, ((self.readings - self.starts[step]) / self.steps[step]).clip(0, 1)
