"""Snapshots to start a fit from, made by pooling sparse samples and removing glitches."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.ndimage import correlate1d, rank_filter

from sdelearn.observations.types import Trajectory

_FEWEST = 4  # least number of samples of a field in a snapshot
_GLITCH = 6.0  # standard deviations by which a glitch exceeds the range of its neighbours
_SPIKY = 4.0  # standard deviations by which a spike departs from the cubic through its neighbours
_SPIKE = (1.0, -4.0, 6.0, -4.0, 1.0)  # stencil of the fourth difference


@dataclass(frozen=True, kw_only=True)
class StartingSnapshots(Trajectory):
    """A trajectory of cleaned or pooled snapshots that keeps the measured samples.

    Attributes:
        source: the samples as they were measured.
        spans: for each snapshot, the first and the last of the source's times that it stands for.
    """

    source: Trajectory
    spans: np.ndarray

    def select(self, snapshots: slice | np.ndarray) -> "StartingSnapshots":
        return replace(
            cast(StartingSnapshots, super().select(snapshots)), spans=self.spans[snapshots]
        )

    @property
    def measured(self) -> Trajectory:
        return self.source.select(slice(self.spans[0, 0], self.spans[-1, 1] + 1))


def as_snapshots(run: Trajectory) -> StartingSnapshots:
    """The run without glitches or, if each time has too few samples, with times pooled."""
    counts = np.array([np.isfinite(v).reshape(len(v), -1).sum(1) for v in run.values.values()])
    places = math.prod(map(len, run.grid)) if run.grid else len(np.unique(run.samples()[1], axis=0))
    usual = np.median(counts.min(0)[counts.any(0)]) if counts.any() else math.inf
    if usual < _FEWEST and places > 2 * usual and counts.sum(1).min() >= 3 * _FEWEST:
        return _pooled(run, counts)
    cleanable = run.grid and len(run.times) >= 3  # with fewer times, narrow features look alike
    values = {name: without_glitches(v) if cleanable else v for name, v in run.values.items()}
    spans = np.arange(len(run.times)).repeat(2).reshape(-1, 2)
    return StartingSnapshots(
        run.times, values, run.grid, run.points, inputs=run.inputs, source=run, spans=spans
    )


def _pooled(run: Trajectory, counts: np.ndarray) -> StartingSnapshots:
    """Pool n samples into about √n snapshots, each at the mean time of its samples."""
    fullest = counts.max(1).min()  # fields that are read in turn need only one reading each
    size = _FEWEST if fullest >= 2 * _FEWEST else max(_FEWEST, math.isqrt(counts.sum(1).min()))
    spans, first, gathered = [], 0, np.zeros(len(counts))
    for last, count in enumerate(counts.T):
        gathered += count
        if gathered.min() >= size:
            spans.append([first, last])
            first, gathered = last + 1, 0 * gathered
    spans = spans or [[0, 0]]
    spans[-1][1] = len(run.times) - 1
    groups = []
    for first, last in spans:
        part = run.select(slice(first, last + 1))
        times, points = part.samples()
        values = np.array([field.ravel() for field in part.values.values()])
        present = np.isfinite(values).any(0)
        groups.append((times[present].mean(), points[present], values[:, present]))
    width = max(len(points) for _, points, _ in groups)
    points = np.array([np.pad(p, ((0, width - len(p)), (0, 0)), "edge") for _, p, _ in groups])
    padded = [
        np.pad(v, ((0, 0), (0, width - v.shape[1])), constant_values=np.nan) for *_, v in groups
    ]
    fields = {
        name: field if np.iscomplexobj(run.values[name]) else field.real
        for name, field in zip(run.values, np.swapaxes(padded, 0, 1), strict=True)
    }
    times = np.array([time for time, *_ in groups])
    return StartingSnapshots(
        times, fields, None, points, inputs=run.inputs, source=run, spans=np.array(spans)
    )


def without_glitches(values: np.ndarray) -> np.ndarray:
    """`values` with NaN for samples far outside the range of their neighbours in time and space."""
    if np.iscomplexobj(values) or values.shape[-1] < 3:
        return values
    steps = np.abs(np.diff(values[:: math.ceil(values.size / 1e5)], 2))
    # The third quartile of |second difference| is 2.8 σ for white Gaussian noise.
    noise = np.nanquantile(steps, 0.75) / 2.8 if np.isfinite(steps).any() else math.inf
    reaches = [int(len(values) > 1), *[1] * (values.ndim - 2), 2]
    offsets = np.ix_(*(np.arange(-reach, reach + 1) for reach in reaches))
    cross = np.sum(np.broadcast_arrays(*(offset != 0 for offset in offsets)), 0) == 1
    missing = np.isnan(values)
    # The second largest and second smallest, since a neighbour may be a glitch too.
    high = rank_filter(np.where(missing, np.inf, values), -2, footprint=cross, mode="mirror")
    low = rank_filter(np.where(missing, -np.inf, values), 1, footprint=cross, mode="mirror")
    # The margin grows with the neighbours' range, the noise and the field's own spread.
    margin = 2 * (high - low) + _GLITCH * noise + 0.05 * np.nanstd(values)
    glitches = (values > high + margin) | (values < low - margin)
    if len(values) == 1 and values.shape[-1] > 2 * len(_SPIKE):
        glitches |= _spikes(np.where(glitches, np.nan, values))
    return np.where(glitches, np.nan, values) if glitches.any() else values


def with_glitches_mended(values: np.ndarray) -> np.ndarray:
    """`values` with each glitch replaced by the local median. No sample may be missing."""
    glitches = np.argwhere(np.isnan(without_glitches(values)))
    mended = values.copy()
    for index in glitches:
        mended[*index] = np.median(values[*(slice(max(n - 1, 0), n + 2) for n in index)])
    return mended


def _spikes(values: np.ndarray) -> np.ndarray:
    """Mask of the isolated samples that lie far off the cubic through their neighbours.

    On a slope the range of the neighbours hides a glitch, which would persist in an initial state.
    """
    fourth = correlate1d(values, _SPIKE, mode="constant", cval=np.nan)
    noise = np.nanmedian(abs(fourth)) / 0.6745 if np.isfinite(fourth).any() else math.inf
    beside = [np.roll(fourth, shift, -1) + 2 / 3 * fourth for shift in (-1, 1)]
    return (abs(fourth) > _SPIKY * noise) & ~(np.fmax(*np.abs(beside)) > abs(fourth) / 3)
