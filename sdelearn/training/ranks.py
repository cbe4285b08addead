"""The processes that train together."""

from dataclasses import dataclass

import torch
from lightning.pytorch.strategies import Strategy
from torch import Tensor


@dataclass(frozen=True)
class Ranks:
    """Sums over the process group of Lightning's strategy, taken explicitly.

    DDP's own hooks would average gradients over unequal shards, and know nothing of the losses
    and curvature that a Gauss–Newton step must agree on too.
    """

    strategy: Strategy
    index: int
    count: int

    def total(self, tensor: Tensor) -> Tensor:
        if self.count > 1:
            tensor = tensor.detach().clone()
            torch.distributed.all_reduce(tensor)  # the strategy's own would add a barrier to each
        return tensor

    def all(self, condition: bool) -> bool:
        votes = torch.tensor(float(not condition), device=self.strategy.root_device)
        return not self.total(votes)
