"""The processes that train together."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.strategies import Strategy
from torch import Tensor

from sdelearn import deadline
from sdelearn.errors import SdelearnError
from sdelearn.estimation.sharing import Share


@dataclass(frozen=True)
class Ranks:
    """Sums over the process group of Lightning's strategy, taken explicitly.

    DDP's own hooks would average gradients over unequal shards, and know nothing of the losses
    and curvature that a Gauss–Newton step must agree on too.
    """

    strategy: Strategy
    index: int
    count: int

    @staticmethod
    def of(trainer: Trainer) -> "Ranks":
        return Ranks(trainer.strategy, trainer.global_rank, trainer.world_size)

    def owns(self, number: int) -> bool:
        """Whether a batch that all ranks are served is this one's to score."""
        return number % self.count == self.index

    def from_first(self, compute: Callable[[], Any]) -> Any:
        """What the first rank computes, or its refusal, on all: a time limit would part them."""
        try:
            result = compute() if self.index == 0 else None
        except SdelearnError as error:
            result = error
        if isinstance(result := self.strategy.broadcast(result), SdelearnError):
            raise result
        return result

    def total(self, tensor: Tensor) -> Tensor:
        if self.count > 1:
            tensor = tensor.detach().clone()
            torch.distributed.all_reduce(tensor)  # the strategy's own would add a barrier to each
        return tensor

    @property
    def share(self) -> Share:
        return Share(self.index, self.count, self.total)

    def in_step(self) -> AbstractContextManager[deadline.Deadline]:
        """For work that sums over ranks: they could not agree on when to leave it."""
        return deadline.within(deadline.remaining() if self.count == 1 else math.inf)

    def all(self, condition: bool) -> bool:
        votes = torch.tensor(float(not condition), device=self.strategy.root_device)
        return not self.total(votes)
