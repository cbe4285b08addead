"""Dividing a likelihood's work among ranks.

All ranks hold the samples and the states, and take the same decisions from them. What is far larger
or slower, the matrices at each time and the solves between times, each has for its own runs alone.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sdelearn.errors import DivergenceError

Total = Callable[[Tensor], Tensor]
"""Sums a tensor over the ranks, all of which must call it."""


@dataclass(frozen=True)
class Share:
    """One of `count` ranks."""

    index: int
    count: int
    total: Total

    def rows(self, compute: Callable[[slice], Tensor], count: int, like: Tensor) -> Tensor:
        """All of `count` rows, of which each rank computes a part. If one diverges, all do."""
        if self.count == 1 or count < self.count:
            return compute(slice(None))
        own = slice(self.index * count // self.count, (self.index + 1) * count // self.count)
        part = None
        with suppress(DivergenceError):
            part = compute(own)
        if self.total(like.new_tensor(part is None)) or part is None:
            raise DivergenceError("The law blows up between two snapshots.")
        return _joined(part, own, count, self.total)

    def runs(self, counts: Sequence[int]) -> "Runs":
        """Consecutive runs with about an equal share of all times; all, if runs are too few."""
        if self.count == 1 or len(counts) < self.count:
            return Runs(counts, slice(0, len(counts)), ALONE.total)
        middles, cuts = np.cumsum(counts) - np.array(counts) / 2, [0]
        for rank in range(1, self.count):
            even = int(middles.searchsorted(sum(counts) * rank / self.count))
            cuts.append(min(max(even, cuts[-1] + 1), len(counts) - (self.count - rank)))
        cuts.append(len(counts))
        return Runs(counts, slice(*cuts[self.index : self.index + 2]), self.total)


ALONE = Share(0, 1, lambda tensor: tensor)


@dataclass(frozen=True)
class Runs:
    """The division of the runs among ranks.

    Attributes:
        counts: the number of times of each run.
        own: the runs of this rank.
    """

    counts: Sequence[int]
    own: slice
    total: Total

    @property
    def own_counts(self) -> Sequence[int]:
        return self.counts[self.own]

    @property
    def are_all(self) -> bool:
        return len(self.own_counts) == len(self.counts)

    @property
    def times(self) -> slice:
        """The slice of this rank's times, among those of all runs in turn."""
        return slice(sum(self.counts[: self.own.start]), sum(self.counts[: self.own.stop]))

    @property
    def intervals(self) -> slice:
        return slice(self.times.start - self.own.start, self.times.stop - self.own.stop)

    def mean(self, by_time: Tensor) -> Tensor:
        """The mean over all times, from values at this rank's."""
        return self.total(by_time.sum(0)) / sum(self.counts)

    def joined(self, by_time: Tensor) -> Tensor:
        """The values at all times, from those at this rank's."""
        return _joined(by_time, self.times, sum(self.counts), self.total)


def _joined(part: Tensor, own: slice, count: int, total: Total) -> Tensor:
    if len(part) == count:
        return part
    whole = torch.zeros(count, *part.shape[1:], dtype=part.dtype, device=part.device)
    whole[own] = part
    return total(whole)
