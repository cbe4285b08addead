"""Errors between functions, averaged over snapshots and over ranks."""

import warnings

import torch
from torch import Tensor
from torchmetrics import Metric

from sdelearn.datamodules.split import Scores


class _Mean(Metric):
    """A mean in float64 that keeps NaN and infinity, unlike `MeanMetric`."""

    full_state_update = False
    higher_is_better = False
    total: Tensor
    count: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in ("total", "count"):
            self.add_state(name, torch.zeros((), dtype=torch.float64), dist_reduce_fx="sum")
        self.set_dtype(torch.float64)

    def compute(self) -> Tensor:
        return self.total / self.count

    def _add(self, values: Tensor) -> None:
        # Not in place: states that a test made in inference mode would refuse that later.
        self.total, self.count = self.total + values.sum(), self.count + values.numel()


class MeanRelativeL2(_Mean):
    """The mean of ‖û − u‖/‖u‖. Snapshots with u = 0 have no relative error and are left out."""

    def update(self, squared_error: Tensor, squared_norm: Tensor) -> None:
        self._add((squared_error / squared_norm)[squared_norm > 0].sqrt())


class MeanSquaredL2(_Mean):
    """The paper's MSE: the mean of ‖û − u‖²."""

    def update(self, squared_error: Tensor) -> None:
        self._add(squared_error)


class ForecastMetrics(torch.nn.Module):
    """A forecast's errors beside the representation floor and those of assuming no change."""

    def __init__(self) -> None:
        super().__init__()
        self.relative_l2 = MeanRelativeL2()
        self.mse = MeanSquaredL2()
        self.floor = MeanRelativeL2()
        self.persistence = MeanRelativeL2()

    def update(self, scores: Scores) -> None:
        self.relative_l2.update(scores.error, scores.norm)
        self.mse.update(scores.user_error)
        self.floor.update(scores.floor, scores.norm)
        self.persistence.update(scores.persistence, scores.norm)

    def collect(self) -> dict[str, float]:
        return {
            name: collect(metric)
            for name, metric in self.named_children()
            if isinstance(metric, Metric)
        }


def collect(metric: Metric) -> float:
    """A metric's value over all ranks, each of which must call this. Resets the metric."""
    with warnings.catch_warnings():  # a rank may have had no share of the data
        warnings.filterwarnings("ignore", ".*compute.*before.*update", UserWarning)
        value = float(metric.compute())
    metric.reset()
    return value
