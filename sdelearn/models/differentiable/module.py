"""A model's forecasts as an `nn.Module`."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sdelearn.errors import DivergenceError, InputError
from sdelearn.models.differentiable.batch import BatchRequest, as_fields, as_inputs
from sdelearn.models.forecast_request import detached
from sdelearn.observations.arguments import Positions, as_ends, as_times
from sdelearn.observations.types import Labels

Evolve = Callable[[BatchRequest], dict[str, Tensor]]
"""Maps a batch of requests to each field's forecasts, as (batch, time, *point)."""


class ForecastModule(nn.Module):
    """A model's forecasts of a batch of tensors, with their gradients.

    It has no parameters or buffers, so no cast can round the model, and no optimiser move it.
    """

    def __init__(
        self, evolve: Evolve, positions: Positions, labels: Labels, ends: Sequence[tuple[int, int]]
    ) -> None:
        super().__init__()
        self._evolve, self._positions, self._labels, self._ends = evolve, positions, labels, ends

    def extra_repr(self) -> str:
        return f"{', '.join(self._labels.fields)} on {self._positions.shape}"

    def forward(
        self,
        u0: Tensor | Mapping[str, Tensor] | None,
        t: Any,
        inputs: Mapping[str, Any] | None = None,
        *,
        boundary: Any = None,
        rate: Tensor | Mapping[str, Tensor] | None = None,
    ) -> Any:
        """u as (batch, len(t), *shape), from u0 (batch, *shape) at t[0], in its dtype and place.

        Args:
            u0: None for the start of a stated experiment.
            inputs: by name, over any of the batch, the times and the positions, in that order.
            boundary: as for `forecast`. The batch shares it, and it gets no gradient.
            rate: u_t at the start, shaped as u0, for a law of second order.
        """
        labels, positions = self._labels, self._positions
        t, boundary = detached((t, boundary), "t and boundary get no gradient here. Detach them.")
        if np.ndim(t if isinstance(t, Tensor) else np.array(t, object)) > 1:
            raise InputError(
                "t has several dimensions, but a batch shares its times. Give one row."
            )
        times = as_times(t, labels)
        starts = as_fields(u0, "u0", positions, labels)
        rates = as_fields(rate, "rate", positions, labels)
        sizes = {len(own) for own in (*starts.values(), *rates.values())}
        drives = as_inputs(inputs, max(sizes, default=None), len(times), positions, labels)
        sizes = (sizes | {len(own) for own in drives.values()} - {1}) or {1}
        if len(sizes) > 1:
            raise InputError(
                f"The arguments hold batches of {' and '.join(map(str, sorted(sizes)))}. Give "
                "each the same number of forecasts."
            )
        given = [*(starts or drives).values()] or [torch.empty(0, dtype=torch.float64)]
        size, device = sizes.pop(), given[0].device
        distinct, firsts, order = np.unique(times, return_index=True, return_inverse=True)

        def inner(values: Tensor) -> Tensor:
            values = values.cpu() if device.type == "mps" else values.to(device)  # for float64
            values = values.to(torch.promote_types(values.dtype, torch.float64), copy=True)
            if values.requires_grad:
                values.register_hook(_refuse_nan)
            return _reordered(values, [np.argsort(rank) for rank in positions.ranks])

        batch = BatchRequest(
            size,
            distinct,
            positions.without_values(),
            {name: inner(own) for name, own in starts.items()},
            {name: inner(own) for name, own in rates.items()},
            {
                name: inner(own[:, firsts] if own.shape[1] > 1 else own).expand(
                    size, -1, *own.shape[2:]
                )
                for name, own in drives.items()
            },
            as_ends(boundary, self._ends, positions, times, labels),
        )
        with torch.autocast(device.type, enabled=False):
            fields = self._evolve(batch)
        fields = {
            name: _cast(_reordered(own, [order, *positions.ranks], first=1), given).to(device)
            for name, own in fields.items()
        }
        return fields if isinstance(u0, Mapping) or len(fields) > 1 else next(iter(fields.values()))


def _reordered(values: Tensor, orders: Sequence[np.ndarray], first: int | None = None) -> Tensor:
    """Permute the dimensions from `first` on; or else the last ones, skipping any of length 1."""
    for dimension, order in enumerate(orders, first or -len(orders)):
        spread = first is None and values.shape[dimension] == 1
        if not (spread or np.array_equal(order, np.arange(values.shape[dimension]))):
            values = values.index_select(dimension, torch.as_tensor(order, device=values.device))
    return values


def _cast(values: Tensor, given: Sequence[Tensor]) -> Tensor:
    """The values in the precision of the caller's tensors. Raises if they overflow it."""
    real = reduce(torch.promote_types, [own.real.dtype for own in given])
    real = real if real.is_floating_point else torch.float64
    values = values.to(torch.promote_types(real, torch.complex64) if values.is_complex() else real)
    if not values.isfinite().all():
        raise DivergenceError(
            f"The result overflowed {real}. Forecast over a shorter time, or from a state more "
            "like the training data."
        )
    return values


def _refuse_nan(gradient: Tensor | None) -> None:
    if gradient is not None and not gradient.isfinite().all():
        raise DivergenceError(
            "The gradient of a forecast is not finite. Check that the loss is, and start from a "
            "state more like the training data."
        )
