"""One forecast as it is asked for, checked against the model and ready to be solved."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from sdelearn.dynamics.base import Dynamics
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import finite_ends
from sdelearn.dynamics.equation.fields import channels_of
from sdelearn.dynamics.equation.phrases import describe_end
from sdelearn.dynamics.equation.pinning import End, with_ends
from sdelearn.dynamics.network import NetworkDynamics
from sdelearn.encoding.drive import Drive
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.projection.trajectories import observed_snapshots
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError, SdelearnWarning
from sdelearn.observations.types import Input, Labels, Trajectory
from sdelearn.spectral import Samples, Space, State
from sdelearn.symbolic.names import Names

NO_RATE = "This model is of first order in time, so u0 settles its rate. Leave rate out."
FROM_REST = "This model is of second order in time, and starts from rest. Give rate for u_t."

_RATE_STENCIL = 5  # snapshots from which the initial rate is differenced
_OURS = ("sdelearn.", "torch.", "contextlib")  # modules whose frames are not the caller's


@dataclass(frozen=True)
class ForecastRequest:
    """What a caller asks of one forecast: its start, its times, and its boundary values.

    Attributes:
        start: one snapshot, with the inputs. It has no values if the model's own start is meant.
        times: the times of the forecast, none of them before the start.
        ends: the values that fields are to have at the outermost samples.
        rate: u_t at the start, by field and where its samples are.
        run: the number of the fitted run whose own constants it takes.
    """

    start: Trajectory
    times: np.ndarray
    ends: Mapping[End, Input] = field(default_factory=dict)
    rate: Mapping[str, np.ndarray] | None = None
    run: int | None = None

    @staticmethod
    def within(
        run: Trajectory,
        step: int,
        times: np.ndarray,
        labels: Labels,
        driven: Sequence[End],
        with_rate: bool,
    ) -> "ForecastRequest":
        """The request from one snapshot of a run, whose others show the driven ends and rate."""
        start = run.select(slice(step, step + 1))
        request = ForecastRequest(replace(start, times=np.minimum(start.times, times[0])), times)
        if run.grid is None or len(run.times) < 2:
            return request
        names, ends = labels.fields, {}
        for number, axis, end in driven:
            values = run.values[names[number]].take(-end, axis + 1)
            if np.isfinite(values[step + 1 :]).any(0).all():
                face = run.grid[:axis] + run.grid[axis + 1 :]
                ends[number, axis, end] = Input(values, run.times, face or None)
        if not with_rate:
            return replace(request, ends=ends)
        near = np.argsort(abs(np.arange(len(run.times)) - step))[:_RATE_STENCIL]
        offsets = run.times[near] - run.times[step]
        powers = np.vander(offsets / abs(offsets).max(), increasing=True)
        weights = np.linalg.inv(powers)[1] / abs(offsets).max()
        rate = {name: np.tensordot(weights, run.values[name][near], 1)[None] for name in names}
        return replace(request, ends=ends, rate=rate)


def last_snapshot(trajectory: Trajectory, first: float, labels: Labels) -> int:
    """The index of the last observed snapshot up to the time `first`."""
    steps = observed_snapshots(trajectory)
    times = trajectory.times[steps]
    # Times stored in single precision miss round numbers slightly.
    tolerance = 1e-3 * np.diff(times).min() if len(times) > 1 else 1e-7 * abs(first)
    steps = steps[times <= first + tolerance]
    if not len(steps):
        raise InputError(
            f"--times begins at {first:g}, but the earliest state is at {labels.time} = "
            f"{trajectory.times[0]:g}. Forecasts run forward: begin there or later."
        )
    return int(steps[-1])


def all_ends(space: Space) -> list[tuple[int, int]]:
    """Each (axis, end), in the order of --model.boundary."""
    return [(axis, end) for axis, basis in enumerate(space.bases) for end in finite_ends(basis)]


def with_request(
    dynamics: Dynamics,
    request: ForecastRequest,
    state: State,
    encoder: Encoder,
    units: Units,
    labels: Labels,
    drive: Drive | None = None,
    rates: torch.Tensor | None = None,
) -> Dynamics:
    """A view of the dynamics with the request's inputs, initial rates, start time and ends.

    A batch of states brings its own `drive`, and the coefficients of its `rates`.
    """
    dynamics = dynamics.under(drive or Drive.of(labels.inputs, [request.start.inputs], units))
    forecasting = request.times[-1] > request.start.times[0]
    if request.rate is not None:
        if not dynamics.is_second_order:
            raise InputError(NO_RATE)
        rates = _expanded_rate(request, state, encoder, units) if rates is None else rates
        dynamics.start_rates = _hidden_rates(dynamics, rates, units)
    elif dynamics.is_second_order and forecasting:
        warn(FROM_REST)
    if not isinstance(dynamics, EquationDynamics):
        if request.ends:
            raise InputError(
                f"This model is a {dynamics.name}, whose ends cannot be driven. Leave boundary "
                "out, or fit with --model.dynamics operator."
            )
        return dynamics
    names = Names.choose(labels.fields, labels.axes, labels.inputs)
    held = [
        describe_end(dynamics, c, names)
        for c in dynamics.conditions
        if not c.is_time_independent
        and c.field < len(names.fields)
        and (c.field, c.axis, c.end) not in request.ends
    ]
    if held and forecasting:
        warn(
            f"{' and '.join(held)}, so it is held at its value in the start. Give its future "
            "values as boundary, or in the later rows of the file."
        )
    start = units.inner_times(request.start.times).to(state.coefficients)
    dynamics = dynamics.from_time(start.expand(state.batch_shape))
    return with_ends(dynamics, state, float(request.start.times[0]), request.ends)


def check_coverage(request: ForecastRequest, ranges: Mapping[str, tuple[float, float]]) -> None:
    """Warn of inputs unlike those that a fit has seen, and of series that end too soon."""
    first, last = request.start.times[0], request.times[-1]
    ends = [("boundary", one) for one in request.ends.values()]
    for name, given in [*request.start.inputs.items(), *ends]:
        values = given.values
        if given.times is not None:
            there = given.times[np.isfinite(values).reshape(len(values), -1).any(1)]
            tolerance = np.diff(given.times).max(initial=0) / 2
            if len(there) and (there[0] > first + tolerance or there[-1] < last - tolerance):
                warn(
                    f"{name} has values only from {there[0]:g} to {there[-1]:g}, and is held "
                    "beyond them. Give it for all the times."
                )
            values = values[(first - tolerance <= given.times) & (given.times <= last + tolerance)]
        if name in ranges and np.isfinite(values).any():
            (low, high), least, most = ranges[name], np.nanmin(values), np.nanmax(values)
            tolerance = 0.05 * (high - low) + 1e-6 * abs(high)
            if least < low - tolerance or most > high + tolerance:
                warn(
                    f"{name} reaches {most if most > high + tolerance else least:.4g}, "
                    f"but the fit saw only {low:.4g} to {high:.4g}. Treat the result with care."
                )


def _expanded_rate(
    request: ForecastRequest, state: State, encoder: Encoder, visible: Units
) -> torch.Tensor:
    pure = replace(visible, fields=tuple(replace(f, background=0.0) for f in visible.fields))
    samples = Samples(
        visible.inner_points(request.start), pure.inner_values(dict(request.rate or {}))
    )
    return encoder.fit(samples, state.frame, rounds=1).state.coefficients


def _hidden_rates(dynamics: Dynamics, rates: torch.Tensor, visible: Units) -> torch.Tensor:
    if isinstance(dynamics, NetworkDynamics):
        return rates * visible.duration / (dynamics.pace or 1.0)
    assert isinstance(dynamics, EquationDynamics)
    units = dynamics.units
    hidden = units.fields[len(visible.fields) :]
    return torch.cat(
        [
            rates[:, channels_of(units, n)] * units.fields[n].amplitude / unit.amplitude
            for n, unit in zip(dynamics.law.second_order, hidden, strict=True)
        ],
        1,
    )


def detached(given: Any, message: str) -> Any:
    """Nested arguments with their tensors detached. Warns with `message` if any had a gradient."""
    tracked = []

    def plain(one: Any) -> Any:
        if isinstance(one, torch.Tensor) and one.requires_grad:
            tracked.append(one)
            return one.detach()
        if isinstance(one, dict):
            return {name: plain(value) for name, value in one.items()}
        return tuple(map(plain, one)) if isinstance(one, list | tuple) else one

    found = plain(given)
    if tracked:
        warn(message)
    return found if tracked else given


def warn(message: str) -> None:
    """Warn as from the line that called the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SdelearnWarning, stacklevel=level)
