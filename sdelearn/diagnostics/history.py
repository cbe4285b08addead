"""Forecasts over time: their errors, their frame and their spectrum."""

import math

import numpy as np
import torch
from torch import Tensor

from sdelearn.datamodules import FieldData
from sdelearn.encoding.series import StateSeries
from sdelearn.models.spectral import SpectralModel
from sdelearn.plots.records import ErrorHistory, Track
from sdelearn.plots.views import caption, evenly
from sdelearn.spectral import State

_MOST_TIMES = 200  # points on a curve over time
_BINS = 15  # time bins, for trajectories that each have their own times


def error_history(data: FieldData, split: str, paths: State, horizon: float) -> ErrorHistory:
    """Errors over time of the forecasts `paths` of a split's first runs. NaN means divergence."""
    units, count = data.units, paths.batch_shape[0]
    scores = [
        data.splits[split].score(n, paths[n], data.encoder.space, units) for n in range(count)
    ]
    times, norm, *squares = (
        torch.cat([getattr(one, name) for one in scores])
        for name in ("times", "norm", "error", "persistence", "floor")
    )
    # A vanishing field has no relative error.
    error, persistence, floor = (
        (square.nan_to_num(math.inf, math.inf) / norm).sqrt().where(norm > 0, math.nan).numpy()
        for square in squares
    )
    late = error[((times > horizon + 1e-9) & (norm > 0)).numpy()]
    groups = _group(times.numpy(), shared=len(times.unique()) <= max(len(s.times) for s in scores))

    def means(values: np.ndarray) -> np.ndarray:
        return np.array([float(torch.as_tensor(values[group]).nanmean()) for group in groups])

    first = float(data.splits["train"].series.times.min())
    return ErrorHistory(
        time=caption(data.labels.time, data.labels),
        start=float(units.start + units.duration * first),
        horizon=float(units.start + units.duration * horizon),
        trajectories=count,
        times=means(units.user_times(times)),
        forecast=means(error),
        lowest=np.array([np.fmin.reduce(error[group]) for group in groups]),
        highest=np.array([np.fmax.reduce(error[group]) for group in groups]),
        persistence=means(persistence),
        floor=means(floor),
        extrapolation=float(late.mean()) if late.size else None,
    )


def frame_tracks(
    model: SpectralModel, observed: StateSeries, path: State
) -> tuple[tuple[Track, ...], tuple[Track, ...]]:
    """β and x₀ of one trajectory, along the axes where they move."""
    steps = evenly(len(observed.times), _MOST_TIMES).tolist()
    times = model.units.user_times(observed.times[steps])
    frames = observed.states[steps].frame, path[steps].frame
    scales, shifts = [], []
    for axis, basis in enumerate(model.encoder.space.bases):
        name, length = caption(model.labels.axes[axis], model.labels), model.units.lengths[axis]
        if basis.scales:
            scales.append(Track(name, times, *(f.scale[:, axis].numpy() / length for f in frames)))
        if basis.shifts:
            shifts.append(Track(name, times, *(f.shift[:, axis].numpy() * length for f in frames)))
    return tuple(scales), tuple(shifts)


def spectra(model: SpectralModel, observed: State, forecast: State) -> tuple[Track, ...]:
    """Along each axis, the norm of each order's coefficients over that of all observed ones."""
    space = model.encoder.space
    total = float(observed.coefficients.square().sum()) or 1.0

    def shares(coefficients: Tensor, orders: np.ndarray) -> np.ndarray:
        energy = coefficients.square().flatten(0, -2).sum(0).numpy()
        return np.sqrt(np.bincount(orders, energy) / total)

    tracks = []
    for name, basis, index in zip(model.labels.axes, space.bases, space.indices.T, strict=True):
        degrees, orders = np.unique(basis.degrees[index], return_inverse=True)
        tracks.append(
            Track(name, degrees, *(shares(s.coefficients, orders) for s in (observed, forecast)))
        )
    return tuple(tracks)


def _group(times: np.ndarray, shared: bool) -> list[np.ndarray]:
    """The snapshots that make up each point of a curve, in order of time."""
    distinct, which = np.unique(times, return_inverse=True)
    count = min(len(distinct), _MOST_TIMES if shared else min(_BINS, math.ceil(len(times) / 4)))
    bins = which * count // len(distinct)
    return [np.flatnonzero(bins == number) for number in range(count)]
