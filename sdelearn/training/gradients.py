"""Handing gradients to Lightning's automatic optimisation, which then clips, sums and steps."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn


class _Differentiated(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, value: Tensor, slopes: list[Tensor], *_: Tensor) -> Tensor:
        context.slopes = slopes
        return value.clone()

    @staticmethod
    def backward(context: Any, weight: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *(weight * slope for slope in context.slopes)


def as_loss(value: Tensor, slopes: Mapping[Tensor, Tensor], trained: nn.Module) -> Tensor:
    """A loss with this value, whose gradient is `slopes`, by parameter, and otherwise zero.

    Candidates differentiate their own losses, so that all ranks can agree that one has diverged or
    run out of time. DDP then averages the slopes, and waits for one for every parameter.
    """
    parameters = [one for one in trained.parameters() if one.requires_grad]
    whole = [slopes[one] if one in slopes else torch.zeros_like(one) for one in parameters]
    loss: Tensor = _Differentiated.apply(value, whole, *parameters)
    return loss


def rest_if_idle(trained: nn.Module) -> None:
    """Drop a gradient that is all zero, since momentum and weight decay would still take a step."""
    if not any(one.grad is not None and one.grad.any() for one in trained.parameters()):
        trained.zero_grad()


def from_manual_optimisation(content: dict[str, Any]) -> None:
    """Update a checkpoint of a release in which each candidate stepped an optimizer of its own."""
    loop = content.get("loops", {}).get("fit_loop", {})
    counted = loop.get("epoch_loop.manual_optimization.optim_step_progress")
    if counted and counted["total"]["completed"]:
        own = loop["epoch_loop.automatic_optimization.optim_progress"]["optimizer"]
        own["step"], loop["epoch_loop.manual_optimization.optim_step_progress"] = (
            counted,
            own["step"],
        )
    if len(optimizers := content.get("optimizer_states", ())) > 1:
        state, groups, first = dict[int, Any](), [], 0
        for optimizer in optimizers:
            (group,) = optimizer["param_groups"]
            state |= {first + number: one for number, one in optimizer["state"].items()}
            groups.append(group | {"params": [first + number for number in group["params"]]})
            first += len(group["params"])
        content["optimizer_states"] = [{"state": state, "param_groups": groups}]
