"""The processes that train together."""

from dataclasses import dataclass

import torch
from lightning.pytorch.strategies import Strategy
from torch import Tensor


@dataclass(frozen=True)
class Ranks:
    """Sums go through Lightning's strategy explicitly.

    DDP's own hooks would average gradients over unequal shards, and know nothing of the losses
    and curvature that a Gauss–Newton step must agree on too.
    """

    strategy: Strategy
    index: int
    count: int

    def total(self, tensor: Tensor) -> Tensor:
        return tensor if self.count == 1 else self.strategy.reduce(tensor.clone(), reduce_op="sum")

    def all(self, condition: bool) -> bool:
        votes = torch.tensor(float(not condition), device=self.strategy.root_device)
        return not self.total(votes)
