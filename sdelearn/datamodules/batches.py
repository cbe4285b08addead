"""Batches of bounded size. States are in memory, so a loader is a plain iterable."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import torch

from sdelearn.datamodules.split import Split
from sdelearn.encoding.series import StateSeries

_MOST_INTERVALS = 2048  # per training batch, unless the batch size is given
_MOST_NUMBERS = 2_000_000  # coefficients per batch, to bound memory


class Batch:
    """Consecutive trajectories of a split, the first of them numbered `first`.

    Not a dataclass: Lightning takes those apart, and cannot rebuild the frozen ones inside.
    """

    def __init__(self, series: StateSeries, split: str = "train", first: int = 0) -> None:
        self.series, self.split, self.first = series, split, first

    def to(self, device: torch.device) -> "Batch":
        return Batch(self.series.to(device), self.split, self.first)


class ShuffledBatches:
    """Training batches in an order set by seed and epoch alone, so a resumed run repeats it."""

    def __init__(
        self, series: StateSeries, size: int | None, seed: int, epoch: Callable[[], int]
    ) -> None:
        intervals = min(_MOST_INTERVALS, _MOST_NUMBERS // series.states[0, 0].coefficients.numel())
        self.series = series if size else series.windows(max(1, intervals))
        size = size or max(1, intervals // (self.series.times.shape[1] - 1))
        self.count = math.ceil(len(self.series) / size)
        self.seed, self.epoch = seed, epoch

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Batch]:
        order = np.random.default_rng([self.seed, self.epoch()]).permutation(len(self.series))
        for members in np.array_split(order, self.count):
            yield Batch(self.series[torch.as_tensor(np.sort(members))])


class Chunks:
    """Evaluation batches of the splits in order, each cut to its limits in runs and times.

    They are the same for any number of ranks, since an adaptive solve depends on its whole batch.
    """

    def __init__(
        self,
        splits: Mapping[str, Split],
        limits: Mapping[str, tuple[slice, slice]],
        most: int = 256,
    ) -> None:
        self.batches = []
        for name in [name for name in limits if name in splits]:
            series = splits[name].series[limits[name]]
            size = max(1, min(most, _MOST_NUMBERS // series.states[0].coefficients.numel()))
            firsts = range(0, len(series), size)
            self.batches += [Batch(series[first : first + size], name, first) for first in firsts]

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Batch]:
        return iter(self.batches)
