"""Polar, cylindrical and spherical grids, which are read as boxes of their coordinates."""

import numpy as np

from sdelearn.io.arrays.variable import Variable
from sdelearn.io.request.request import Request


def note_metric(kind: str, axes: list[str], request: Request) -> None:
    """Note for the user that derivatives on this grid lack the metric's factors."""
    request.note(
        f"The grid is {kind:.40}, but {', '.join(axes)} are taken as straight axes: a law found in "
        "them lacks the metric's factors, such as 1/r, unless --model.known states them."
    )


def full_turns(coordinates: list[Variable]) -> dict[str, float]:
    """The period, in radians or degrees, of each angle that covers a full turn in equal steps."""
    periods = {}
    for angle in coordinates:
        if angle.leaf in ("phi", "theta") and (count := angle.shape[-1]) > 2:
            steps = np.abs(np.diff(angle.values.astype(np.float64)))
            for turn in (2 * np.pi, 360.0):
                if any(np.allclose(steps, turn / n, rtol=1e-3) for n in (count, count - 1)):
                    periods[angle.leaf] = turn
    return periods
