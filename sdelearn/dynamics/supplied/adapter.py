"""Wrapping a user's `nn.Module`, which keeps its own precision and stores only its tensors."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import torch
from torch import Tensor, nn


class NetAdapter(nn.Module):
    """Wraps a user's net so that it takes and gives float64, whatever its own precision.

    The net is never cast. `double()` skips complex weights and tensors that a net makes for
    itself, so many nets would not survive it.
    """

    def __init__(self, net: nn.Module) -> None:
        super().__init__()
        self.net = net
        tensors = (*net.parameters(), *net.buffers())
        real = (one.dtype.to_real() for one in tensors if one.dtype.to_real().is_floating_point)
        self.dtype = next(real, torch.float32)
        self._seed = 0

    def forward(self, values: Tensor) -> Any:
        with self._own_settings():
            rates = self.net(values.to(self.dtype, copy=True))  # it may work in place
        is_real = isinstance(rates, Tensor) and not rates.is_complex()
        return rates.to(values.dtype) if is_real else rates

    def draw_mask(self) -> None:
        """Fix the dropout masks until the next call, since solvers need a smooth rate."""
        if self.training:
            self._seed = int(torch.randint(2**31, ()))

    def become(self, net: nn.Module) -> None:
        """Replace the wrapped net by `net` itself, and load the current weights into it."""
        weights, self.net = self.state_dict(), net
        self.load_state_dict(weights)

    def shapes(self) -> dict[str, list[int] | None]:
        """The shapes of the net's tensors by name; None for an uninitialised lazy layer."""
        return {
            name.removeprefix("net."): None if nn.parameter.is_lazy(one) else list(one.shape)
            for name, one in self.state_dict(keep_vars=True).items()
        }

    def state_dict(
        self, *, destination: Any = None, prefix: str = "", keep_vars: bool = False
    ) -> Any:
        """Only the tensors: some nets, such as neuraloperator's, add classes and functions."""
        destination = OrderedDict() if destination is None else destination
        for name, value in super().state_dict(keep_vars=keep_vars).items():
            if isinstance(value, Tensor):
                destination[prefix + name] = value
        return destination

    def _load_from_state_dict(self, weights: dict[str, Any], prefix: str, *rest: Any) -> None:
        """Load the weights, keeping the extra state that `state_dict` leaves out."""
        for name, value in super().state_dict().items():
            if name.endswith("_extra_state"):
                weights.setdefault(prefix + name, value)
        super()._load_from_state_dict(weights, prefix, *rest)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        def uncast(tensor: Tensor) -> Tensor:
            changed = fn(tensor)
            return changed if changed.dtype == tensor.dtype else tensor.to(changed.device)

        return super()._apply(uncast, recurse)

    @contextmanager
    def _own_settings(self) -> Iterator[None]:
        """Set the net's dropout seed, and its default dtype, which Lightning's 64-true changes."""
        default = torch.get_default_dtype()
        torch.set_default_dtype(self.dtype)
        try:
            with torch.random.fork_rng(devices=[], enabled=self.training):
                if self.training:
                    torch.manual_seed(self._seed)
                yield
        finally:
            torch.set_default_dtype(default)
