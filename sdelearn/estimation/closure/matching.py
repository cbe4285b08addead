"""Integral matching: a closure's rates at the snapshots, against the changes between them.

Nothing is solved, so a step costs a tenth of one with tracking, and has fewer local minima
(Gugushvili and Klaassen, 2012). Noise and long intervals bias it, so it only starts a fit.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import torch
from jaxtyping import Float
from scipy.interpolate import CubicSpline
from torch import Tensor

from sdelearn import deadline
from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.closure.tracking import SnapshotTrack, gain_at
from sdelearn.estimation.closure.runs import GAIN, TrainingRuns

_AT_ONCE = 4e6  # numbers in one batch of runs, which bounds the memory


class Matching(TrainingRuns):
    def work(self, closure: ClosureDynamics) -> float:
        return super().work(closure) / (10 * closure.substeps)

    @staticmethod
    def _misses(closure: ClosureDynamics, track: SnapshotTrack, rows: int) -> Iterator[Tensor]:
        layout, length = closure.layout, track.times.shape[1]
        numbers = rows * length * len(layout.outputs) * math.prod(layout.box.nodes)
        for runs in torch.arange(len(track)).split(math.ceil(_AT_ONCE / numbers)):
            deadline.check()
            own = track[runs]
            differences, integrals = own.times.new_tensor(
                np.stack([_filtered_rules(tuple(times)) for times in own.times.tolist()], 1)
            )
            rates = closure.rates(track.drive[runs.repeat_interleave(length)])
            t, modes = own.times.flatten(), own.modes.flatten(0, 1)
            change = rates.with_tangents(t, modes[None].float()) if rows > 1 else rates(t, modes)
            miss = integrals.to(change) @ change.view(rows, len(own), length, -1)
            miss[0] -= differences @ own.modes.flatten(2)
            yield miss


@lru_cache(maxsize=256)
def _filtered_rules(times: tuple[float, ...]) -> Float[np.ndarray, "2 interval time"]:
    """Quadrature weights for each interval's change and integral, filtered as in tracking."""
    distinct, rules = np.unique(times), np.zeros((2, len(times) - 1, len(times)))
    if (count := len(distinct)) > 1:
        areas = CubicSpline(distinct, np.eye(count)).antiderivative()(distinct)
        rules[:, : count - 1, :count] = np.diff([np.eye(count), areas], axis=1)
    for n in range(1, count - 1):
        rules[:, n] += (1 - gain_at(n, GAIN)) * rules[:, n - 1]
    return rules
