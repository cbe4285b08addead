"""The processes that train together."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.strategies import Strategy
from torch import Tensor

from sdelearn import deadline
from sdelearn.errors import SdelearnError
from sdelearn.estimation.sharing import Share

_PATIENCE = timedelta(days=365)  # the timeout of a wait for other ranks: in effect, none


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
        """Run `compute` on the first rank, and give all ranks its result or its error.

        Under a time limit, ranks that each computed it could disagree.
        """
        if self.count == 1:
            return compute()
        with self.patiently() as group:
            try:
                result = [compute() if self.index == 0 else None]
            except SdelearnError as error:
                result = [error]
            torch.distributed.broadcast_object_list(result, 0, group)
        if isinstance(result[0], SdelearnError):
            raise result[0]
        return result[0]

    @contextmanager
    def patiently(self) -> Iterator[torch.distributed.ProcessGroup | None]:
        """A block that takes some ranks far longer than others, which wait for them at its end.

        They wait in a group of their own, since the strategy's gives up after half an hour. It is
        gloo's on any device: that notices at once if a rank dies, and keeps no GPU busy.
        """
        if self.count == 1:
            yield None
            return
        group = torch.distributed.new_group(backend="gloo", timeout=_PATIENCE)
        yield group
        torch.distributed.barrier(group)
        torch.distributed.destroy_process_group(group)

    def total(self, tensor: Tensor) -> Tensor:
        if self.count > 1:
            tensor = tensor.detach().clone()
            torch.distributed.all_reduce(tensor)  # the strategy's own would add a barrier to each
        return tensor

    @property
    def share(self) -> Share:
        return Share(self.index, self.count, self.total)

    def in_step(self) -> AbstractContextManager[deadline.Deadline]:
        """Lift the deadline on several ranks, which could not agree on when to stop summing."""
        return deadline.within(deadline.remaining() if self.count == 1 else math.inf)

    def all(self, condition: bool) -> bool:
        votes = torch.tensor(float(not condition), device=self.strategy.root_device)
        return not self.total(votes)
