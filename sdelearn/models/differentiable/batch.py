"""Checking the tensors that a caller hands to a module."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Inexact
from torch import Tensor

from sdelearn.errors import InputError
from sdelearn.models.forecast_request import ForecastRequest
from sdelearn.observations.arguments import Positions
from sdelearn.observations.types import Input, Labels, Trajectory

Fields = dict[str, Inexact[Tensor, "batch *point"]]


@dataclass(frozen=True)
class BatchRequest:
    """Forecasts at the same times and positions. Ticks are sorted, and values are in float64.

    Attributes:
        times: the distinct times, beginning with that of the start.
        starts: the initial fields; empty if the model's own start is meant.
        inputs: each has a length of 1 along the times or the positions, if it is constant there.
    """

    size: int
    times: np.ndarray
    where: Trajectory
    starts: Fields
    rates: Fields
    inputs: dict[str, Float[Tensor, "batch #time *#point"]]
    ends: Mapping[tuple[int, int, int], Input]

    @property
    def tensors(self) -> list[Tensor]:
        return [*self.starts.values(), *self.rates.values(), *self.inputs.values()]

    def first(self) -> ForecastRequest:
        """The first forecast, as arrays."""
        starts, rates = (
            {name: own[:1].numpy(force=True) for name, own in fields.items()}
            for fields in (self.starts, self.rates)
        )
        inputs = {name: self._as_input(own[0]) for name, own in self.inputs.items()}
        start = replace(self.where, times=self.times[:1], values=starts, inputs=inputs)
        return ForecastRequest(start, self.times, self.ends, rates or None)

    def coverage(self) -> ForecastRequest:
        """A request that holds the inputs of all the forecasts, for `check_coverage`."""
        inputs = {name: Input(own.numpy(force=True)) for name, own in self.inputs.items()}
        return ForecastRequest(
            replace(self.where, times=self.times[:1], inputs=inputs), self.times, self.ends
        )

    def _as_input(self, values: Float[Tensor, "#time *#point"]) -> Input:
        times = self.times if len(values) > 1 else None
        grid = self.where.grid if values[0].numel() > 1 else None
        shape = [len(ticks) for ticks in (times, *(grid or ())) if ticks is not None]
        return Input(values.numpy(force=True).reshape(shape), times, grid)


def as_fields(given: Any, name: str, positions: Positions, labels: Labels) -> dict[str, Tensor]:
    """Check a tensor or a dict of them, and return each field as (batch, *shape)."""
    if given is None:
        return {}
    named = dict(given) if isinstance(given, Mapping) else {"": given}
    if len(named) == len(labels.fields) == 1:
        named = dict(zip(labels.fields, named.values(), strict=True))
    if set(named) != set(labels.fields):
        raise InputError(
            f"The model has the fields {', '.join(labels.fields)}. Give {name} as a dict with "
            "those keys."
        )
    fields = {}
    for field in labels.fields:
        title = name if len(named) == 1 else f"{name}[{field!r}]"
        fields[field] = own = as_tensor(named[field], title)
        if not own.ndim or own.shape[1:] != positions.shape or not len(own):
            wanted = ", ".join(["batch", *map(str, positions.shape)])
            raise InputError(
                f"{title} has the shape {tuple(own.shape)}, but this module takes ({wanted}). "
                "Give a batch of one or more on the positions of as_module; index a single "
                "snapshot with [None]."
            )
    return fields


def as_tensor(given: Any, name: str) -> Tensor:
    try:
        tensor = given if isinstance(given, Tensor) else torch.from_numpy(np.array(given))
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} is no array of numbers. Give it as one tensor.") from None
    if not tensor.isfinite().all():
        raise InputError(
            f"{name} holds NaN or infinity. Fill the gaps, or leave their positions out of the x "
            "of as_module."
        )
    return tensor


def as_inputs(
    given: Any, size: int | None, count: int, positions: Positions, labels: Labels
) -> dict[str, Float[Tensor, "#batch #time *#point"]]:
    """Check the inputs, and lay them out for `count` times and `size` forecasts, if known."""
    if not isinstance(given, Mapping | None):
        raise InputError("inputs must be a dict by name, such as {'power': series}.")
    inputs = {}
    for name, values in (given or {}).items():
        if name not in labels.inputs:
            raise InputError(
                f"The model has no input {name!r}. It has {', '.join(labels.inputs) or 'none'}; "
                "a fit takes them with --data.inputs."
            )
        tensor = as_tensor(values, name)
        if tensor.is_complex():
            raise InputError(f"The input {name} is complex. Give real numbers.")
        inputs[name] = _laid_out(tensor, name, size, count, positions)
    return inputs


def _laid_out(
    values: Tensor, name: str, size: int | None, count: int, positions: Positions
) -> Float[Tensor, "#batch #time *#point"]:
    """An input as (batch, time, *point). Its shape tells which of these it varies over."""
    level = (1,) * len(positions.shape)
    space = positions.shape if positions.grid else level  # scattered points have no profile

    def layouts(rows: int) -> set[tuple[int, ...]]:
        full = (rows, count, *space)
        if values.ndim == len(full):
            fits = all(n in (1, whole) for n, whole in zip(values.shape, full, strict=True))
            return {tuple(values.shape)} if fits else set()
        return {
            (*(batch or (1,)), *(time or (1,)), *(place or level))
            for batch, time, place in product([(), (1,), (rows,)], [(), (count,)], [(), space])
            if values.shape == (*batch, *time, *place)
        }

    found = layouts(size or 1) or layouts(size or len(values) or 1)
    if len(found) != 1:
        full = ", ".join(map(str, (size or "batch", count, *space)))
        raise InputError(
            f"The input {name} has the shape {tuple(values.shape)}, which "
            + ("can be read in several ways" if found else "fits neither u0, t nor x")
            + f". Give it as ({full}), over the batch, the times and the positions, with a length "
            "of 1 wherever it does not vary."
        )
    values = values.reshape(found.pop())
    return values.expand(-1, -1, *space) if values.shape[2:] != level else values
