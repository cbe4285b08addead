"""Holding the outermost samples of a forecast at the values that a caller gives."""

from collections.abc import Mapping

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.dynamics.equation import boundary
from sdelearn.dynamics.equation.boundary import BOTH, BoundaryCondition
from sdelearn.dynamics.equation.driven_ends import DrivenEnds
from sdelearn.dynamics.equation.model import EquationDynamics
from sdelearn.encoding.drive import bridge
from sdelearn.errors import InputError
from sdelearn.observations.types import Input
from sdelearn.spectral import Points, State
from sdelearn.spectral.space import along_axes
from sdelearn.spectral.splines import Splines

End = tuple[int, int, int]
"""A field, an axis, and LOWER or UPPER."""


def with_ends(
    dynamics: EquationDynamics, start: State, time: float, given: Mapping[End, Input]
) -> EquationDynamics:
    """A view in which fields take given values at the outermost samples."""
    conditions, pins = list(dynamics.conditions), {}
    visible = len(dynamics.visible_units.fields)
    hidden = {field: [n] for n, field in enumerate(dynamics.law.second_order, visible)}
    for (field, axis, end), values in given.items():
        if any((c.axis, c.end) == (axis, BOTH) for c in conditions):
            raise InputError("This model is periodic, so it has no ends. Leave boundary out.")
        for own in (field, *hidden.get(field, ())):
            # A law takes nothing in at an end where it needs no condition.
            if there := [c for c in conditions if (c.field, c.axis, c.end) == (own, axis, end)]:
                inset = dynamics.margins[axis][end]
                if not inset:
                    conditions.remove(min(there, key=lambda c: c.order))
                conditions.append(
                    BoundaryCondition(
                        own, axis, end, 0, None, is_time_independent=False, inset=inset
                    )
                )
                pins[conditions[-1]] = values
    if not pins:
        return dynamics

    view, space, units = dynamics.under(dynamics.drive), dynamics.space, dynamics.units
    view.conditions = tuple(conditions)
    clocks = [one.times for one in pins.values() if one.times is not None]
    times = np.unique(np.concatenate([[time], *clocks]))
    knots = units.inner_times(times)
    traces = {c: _trace(view, c, values, times, start) for c, values in pins.items()}
    for c in (c for c in traces if c.field >= visible):
        slopes = Splines.through([knots.numpy()], [traces[c].numpy()])
        traces[c] = slopes(torch.zeros(len(knots), dtype=torch.long), knots, 1) / units.duration

    def gap(c: BoundaryCondition, trace: Tensor) -> Tensor:
        return traces[c] - trace if c in traces else torch.zeros_like(trace)

    rest = knots.new_zeros(len(knots), len(units.channel_fields), *space.shape)
    view.ends = DrivenEnds.through([knots], [boundary.shifted(rest, conditions, space, units, gap)])
    view.start_ends = {
        **(view.start_ends or {}),
        **{c: v[times == time] for c, v in traces.items()},
    }
    return view


def _trace(
    dynamics: EquationDynamics, c: BoundaryCondition, given: Input, times: np.ndarray, start: State
) -> Float[Tensor, "time channel *mode"]:
    """The given values as coefficients on the boundary face, in inner units, at `times`."""
    space, unit = dynamics.space, dynamics.units.fields[c.field]
    clock = times[:1] if given.times is None else given.times
    values = given.values.reshape(len(clock), *map(len, given.grid or ()))
    if not np.isfinite(values).any(0).all():
        raise InputError("A series in boundary has no value at all. Give None in its place.")
    values = (
        np.apply_along_axis(bridge, 0, values, clock, times) - unit.background
    ) / unit.amplitude
    inner = torch.as_tensor(np.stack([values.real, values.imag][: 1 + unit.is_complex], 1))
    if given.grid is None:
        spare = [1] * space.dimensions
        return inner.view(*inner.shape, *spare) * boundary.unit_trace(space, c.axis, inner.device)
    ticks = [*given.grid[: c.axis], np.zeros(1), *given.grid[c.axis :]]
    points = Points(
        tuple(torch.as_tensor(x / a) for x, a in zip(ticks, dynamics.units.lengths, strict=True))
    )
    fits = [
        torch.linalg.pinv(table, rtol=1e-3) for table in space.basis_values(start[0].frame, points)
    ]
    fits[c.axis] = inner.new_ones(1, 1)
    return along_axes(inner.unsqueeze(2 + c.axis), fits)
