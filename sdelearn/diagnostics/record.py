"""The readings of a run, beside the forecasts by which its parts were scored."""

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from sdelearn import deadline
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.snapshots import StartingSnapshots
from sdelearn.errors import SdelearnError, SdelearnWarning
from sdelearn.models.spectral import SpectralModel
from sdelearn.observations.types import Trajectory
from sdelearn.plots.records import GIVEN, TEST, Readings
from sdelearn.plots.views import MOST_SERIES, caption, real_parts, thinned
from sdelearn.solvers.solve import Solver, solve
from sdelearn.spectral import State

_MOST_SAMPLES = 40_000  # samples drawn, of all fields together
_MOST_TICKS = (256, 48)  # along a line, and along each side of a plane
_MOST_READ_TIMES = 1000  # reading times of pooled snapshots, which need a new solve
_MOST_FREED = 64  # an initial state with more coefficients is not adjusted
_DIFFERENCE_STEP = 1e-3  # finite-difference step in the initial state, in non-dimensional units
# relative cutoff of singular values, below which the samples hardly constrain a direction
_CUTOFF = 1e-2


@dataclass(frozen=True)
class RunPart:
    """Some snapshots of a run, and their states as forecast from the first.

    Attributes:
        series: the observed states, as a batch of one.
    """

    run: Trajectory
    series: StateSeries
    path: State
    role: int

    @property
    def is_pooled(self) -> bool:
        run = self.run
        return isinstance(run, StartingSnapshots) and len(run.measured.times) != len(run.times)

    @property
    def measured(self) -> Trajectory:
        return (
            self.run.measured
            if isinstance(self.run, StartingSnapshots) and self.is_pooled
            else self.run
        )


def record_of(
    model: SpectralModel, parts: Sequence[RunPart], solver: Solver, banded: bool
) -> tuple[Readings, ...]:
    """For each real field, the samples of consecutive parts. Long ones are thinned evenly.

    `banded` adds bands to test parts only: over a whole run, their solves would rival the fit.
    """
    first = thinned(parts[0].measured.select(slice(1)), _MOST_TICKS)
    room = max(_MOST_SAMPLES // sum(values.size for values in first.values.values()), 8)
    room = min(room, _MOST_READ_TIMES) if parts[0].is_pooled else room
    stride = math.ceil(sum(len(part.measured.times) for part in parts) / room)
    pieces, reached = [], parts[0].run.times[0]
    for part in parts:  # each begins with the last snapshot of the one before it
        steps = np.flatnonzero(part.measured.times > reached)[::-stride][::-1]
        reached = part.measured.times[-1]
        if part is parts[0] and not part.is_pooled:
            steps = np.r_[0, steps]
        with suppress(SdelearnError, deadline.OutOfTimeError):
            pieces.append(_beside(model, part, steps, solver, banded and part.role == TEST))
    return tuple(
        whole for own in zip(*pieces, strict=True) if len((whole := Readings.joined(own)).times)
    )


def _beside(
    model: SpectralModel, part: RunPart, steps: np.ndarray, solver: Solver, banded: bool
) -> list[Readings]:
    view, labels, start = thinned(part.measured.select(steps), _MOST_TICKS), model.labels, part.run
    if part.is_pooled:
        decoded = _at_own_times(model, part, view, solver)
    else:
        path = part.path[steps.tolist()]
        decoded = model.encoder.space.decode(path, model.units.inner_points(view))
    when, where = view.samples()
    widths = _widths(model, start, view) if banded else {}
    values, forecasts, reaches = (
        real_parts({name: u.ravel() for name, u in fields.items()}, labels)
        for fields in (
            view.values,
            model.units.user_values(decoded),
            widths or {name: np.zeros_like(u) for name, u in view.values.items()},
        )
    )
    time, axes = caption(labels.time, labels), tuple(caption(x, labels) for x in labels.axes)
    role = np.where(when > start.times[0], part.role, GIVEN)
    return [
        Readings(name, 0, time, axes, when, where, u, forecast, reach, role).select(~np.isnan(u))
        for (name, u), (_, forecast), (_, reach) in zip(values, forecasts, reaches, strict=True)
    ]


def _at_own_times(model: SpectralModel, part: RunPart, view: Trajectory, solver: Solver) -> Tensor:
    """The forecast of pooled samples, as (time, channel, *point).

    A pooled snapshot is a poor initial state, whose error would be blamed on the law. So, except in
    a test, the initial state takes one Gauss–Newton step towards the samples.
    """
    start, samples = part.series.states[:, 0], model.units.inner_samples(view)
    vector, count = start.to_vector(), start.coefficients.numel()
    count *= part.role != TEST and count <= _MOST_FREED
    nudges = _DIFFERENCE_STEP * torch.eye(count, vector.shape[-1]).to(vector)
    starts = start.from_vector(torch.cat([vector, vector + nudges]))
    times = model.units.inner_times(np.r_[part.run.times[0], view.times]).expand(1 + count, -1)
    paths = solve(model.dynamics.along(part.series), starts, times, solver)
    values = model.encoder.space.decode(paths[:, 1:], samples.points)
    if not (count and values.isfinite().all()):
        return values[0]
    slopes, read = (values[1:] - values[0]).movedim(0, -1), samples.values.isfinite()
    step = torch.linalg.pinv(slopes[read], rtol=_CUTOFF) @ (samples.values - values[0])[read]
    return values[0] + slopes @ step


def _widths(model: SpectralModel, run: Trajectory, view: Trajectory) -> Mapping[str, np.ndarray]:
    """Half the width of the 95% band at each sample; only for noisy data at a few probes."""
    uncertainty, points = model.dynamics.uncertainty, view.samples()[1]
    if uncertainty is None or uncertainty.noise.is_clean:
        return {}
    places, probe = np.unique(points, axis=0, return_inverse=True)
    if len(places) > MOST_SERIES:
        return {}
    probes = replace(view, times=view.times[:1], values={}, grid=None, points=places[None])
    with suppress(SdelearnError, deadline.OutOfTimeError), warnings.catch_warnings():
        warnings.simplefilter("ignore", SdelearnWarning)
        with deadline.share(1 / 3):
            request = model._request_within(run, np.unique(np.r_[run.times[0], view.times]))
            low, high = model._band(request, probes, 0.95, noise=False)
        index = probe.reshape(len(view.times), -1)
        return {
            name: np.take_along_axis((high[name] - low[name])[-len(index) :] / 2, index, 1)
            for name in low
        }
    return {}
