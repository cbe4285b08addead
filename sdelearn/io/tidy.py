"""Bringing stored samples into the form that `Trajectory` guarantees."""

from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.request.request import Request
from sdelearn.observations.inputs import simplest
from sdelearn.observations.observations import Observations
from sdelearn.observations.types import Input, Labels, Trajectory

# Spectral solvers that never take a real part leave an imaginary one of up to 1e-5 or so.
_NEGLIGIBLE_IMAGINARY = 1e-4
# Conventional fill values, which may mark missing data in a file that declares none.
_USUAL_FILLS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, 9999.0)
_DEVICE_FILLS = (-6999.0, -7999.0, 7999.0, -32767.0, -32768.0)
_HUGE_FILLS = (1e20, -1e20, 1e30, -1e30, 1e35, 1e36, 9.969209968386869e36)


def tidy(observations: Observations, request: Request) -> Observations:
    """Sort coordinates, mark and drop what is missing, and look for repeated endpoints."""
    labels = observations.labels
    if len(labels.axes) > 6:
        raise InputError(
            f"Found {len(labels.axes)} space axes {labels.axes}, but 1 to 6 are supported. "
            "Say which is which with --data.axes, such as trajectory,t,x."
        )
    every = (*labels.fields, *labels.inputs, *labels.axes, labels.time)
    if len(set(every)) < len(every):
        raise InputError(f"Two of {every} share a name. Check --data.axes and --data.fields.")
    runs = [_sorted(run, labels) for run in observations.trajectories]
    for name in labels.fields:
        arrays = _without_fills([run.values[name] for run in runs], name, request)
        arrays = _real_if_nearly(arrays, name, request)
        for run, array in zip(runs, arrays, strict=True):
            run.values[name] = np.require(array, requirements=["C", "W"])
    for name in labels.inputs:
        given = _tidy_inputs([run.inputs[name] for run in observations.trajectories], name, request)
        for run, own in zip(runs, given, strict=True):
            run.inputs[name] = own
    runs = [_with_usable_spreads(run, request) for run in runs]
    runs = _without_empty_snapshots(runs, labels, request)
    periods = observations.periods | _repeated_endpoints(runs, labels, request)
    return replace(observations, trajectories=tuple(runs), periods=periods)


def _floats(array: np.ndarray) -> np.ndarray:
    """The array in native byte order and double precision, unless it is in single precision."""
    kept = array.dtype.char in "fdFD"
    wide = np.complex128 if array.dtype.kind == "c" else np.float64
    return array.astype(array.dtype.newbyteorder("=") if kept else wide, copy=False)


def _order(coordinates: np.ndarray, name: str) -> slice | np.ndarray:
    """The index that makes coordinates increase."""
    if not np.isfinite(coordinates).all():
        raise InputError(f"The coordinate {name!r} has missing or infinite values. Fill them in.")
    if (np.diff(coordinates) > 0).all():
        return slice(None)
    if (np.diff(coordinates) < 0).all():
        return slice(None, None, -1)
    order = np.argsort(coordinates)
    repeated = coordinates[order][1:][np.diff(coordinates[order]) == 0]
    if repeated.size:
        raise InputError(
            f"{name} = {repeated[0]:g} occurs twice. Remove the repeat, or check --data.axes."
        )
    return order


def _sorted(run: Trajectory, labels: Labels) -> Trajectory:
    run = run.select(_order(run.times, labels.time)).mapped(_floats)
    run = replace(run, times=run.times.copy(), inputs={})
    if run.points is not None:
        points = run.points.astype(np.float64)
        lost = ~np.isfinite(points).all(axis=-1)
        if lost.any() and not lost.all():
            # A padded point repeats the point before it or, failing that, the first valid one.
            before = np.maximum.accumulate(np.where(lost, 0, np.arange(lost.shape[1])), axis=1)
            points = np.take_along_axis(points, before[..., None], 1)
            unknown = ~np.isfinite(points).all(axis=-1)
            points[unknown] = points[~lost][0]
        if lost.any():
            run = run.mapped(lambda array: np.where(lost, np.nan, array))
        return replace(run, points=points)
    grid = []
    for axis, (name, stored) in enumerate(zip(labels.axes, run.grid or (), strict=True), start=1):
        coordinates = stored.astype(np.float64)
        along = _order(coordinates, name)
        grid.append(coordinates[along].copy())
        run = run.mapped(itemgetter((*[slice(None)] * axis, along)))
    return replace(run, grid=tuple(grid))


def _with_usable_spreads(run: Trajectory, request: Request) -> Trajectory:
    """Replace zero or missing spreads by the median: a zero would outweigh all other samples."""
    spreads = {}
    for name, spread in (run.spreads or {}).items():
        usable = np.isfinite(spread) & (spread > 0)
        if not usable.any():
            request.note(f"The spreads of {name!r} are all zero or missing, and are left out.")
            return replace(run, spreads=None)
        if (~usable & ~np.isnan(run.values[name])).any():
            request.note(f"A spread of {name!r} that is zero or missing counts as their median.")
        spreads[name] = np.where(usable, spread, np.median(spread[usable]))
    return replace(run, spreads=spreads or None)


def _tidy_inputs(runs: list[Input], name: str, request: Request) -> list[Input]:
    arrays = _without_fills([given.values for given in runs], name, request)
    tidied = []
    for number, (given, values) in enumerate(zip(runs, arrays, strict=True), start=1):
        if np.isnan(values).all():
            raise InputError(f"The input {name!r} has no value in trajectory {number}. Add one.")
        ticks = [*([] if given.times is None else [given.times]), *(given.grid or ())]
        for axis, stored in enumerate(ticks):
            order = _order(stored, f"a coordinate of {name}")
            ticks[axis] = stored[order].astype(np.float64)
            values = values[(*[slice(None)] * axis, order)]
        times = None if given.times is None else ticks.pop(0)
        tidied.append(Input(np.array(values, np.float64, order="C"), times, tuple(ticks) or None))
    return simplest(tidied)


def _extremes(arrays: list[np.ndarray]) -> tuple[float, float]:
    """The least and the greatest real part, ignoring NaN, without a temporary array."""
    low = np.fmin.reduce([np.fmin.reduce(a.real, axis=None, initial=np.nan) for a in arrays])
    high = np.fmax.reduce([np.fmax.reduce(a.real, axis=None, initial=np.nan) for a in arrays])
    return float(low), float(high)


def _peak(arrays: list[np.ndarray]) -> float:
    return float(np.abs(_extremes(arrays)).max())


def _blank(arrays: list[np.ndarray], test: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
    return [np.where(test(array), np.nan, array) for array in arrays]


def _blank_value(arrays: list[np.ndarray], value: float) -> list[np.ndarray]:
    return _blank(arrays, lambda array: array == value)


def _without_fills(arrays: list[np.ndarray], name: str, request: Request) -> list[np.ndarray]:
    if request.hints.missing is not None:
        arrays = _blank_value(arrays, request.hints.missing)
    if any(np.isinf(array).any() for array in arrays):
        request.note(f"Infinite values of {name!r} count as missing.")
        arrays = _blank(arrays, np.isinf)
    if request.hints.missing is not None:
        return arrays
    for end in (0, 1, 0):  # one fill value may hide another, as -9999 does -99
        extreme = _extremes(arrays)[end]
        if np.isclose(extreme, _USUAL_FILLS + _DEVICE_FILLS + _HUGE_FILLS, rtol=1e-7).any():
            blanked = _blank_value(arrays, extreme)
            low, high = _extremes(blanked)
            # A true value has others near it; a fill value stands apart from them all.
            if max(low - extreme, extreme - high) > high - low:
                request.note(f"{name} = {extreme:g} is taken as a fill value, and so as missing.")
                arrays = blanked
    return arrays


def _real_if_nearly(arrays: list[np.ndarray], name: str, request: Request) -> list[np.ndarray]:
    if not any(np.iscomplexobj(array) for array in arrays):
        return arrays
    imaginary = _peak([array.imag for array in arrays])
    if imaginary > _NEGLIGIBLE_IMAGINARY * _peak(arrays):
        return [array.astype(np.result_type(array, np.complex64), copy=False) for array in arrays]
    request.note(f"The imaginary part of {name!r}, at most {imaginary:.1g}, is dropped.")
    return [array.real for array in arrays]


def _without_empty_snapshots(
    runs: list[Trajectory], labels: Labels, request: Request
) -> list[Trajectory]:
    kept, dropped, seen = [], 0, set()
    for run in runs:
        present = np.zeros(len(run.times), dtype=bool)
        for name, array in run.values.items():
            has_values = ~np.isnan(array).all(axis=tuple(range(1, array.ndim)))
            present |= has_values
            if has_values.any():
                seen.add(name)
        dropped += int((~present).sum())
        if present.any():
            kept.append(run if present.all() else run.select(present))
    for name in labels.fields:
        if name not in seen:
            raise InputError(f"{name!r} holds no values. Choose another with --data.fields.")
    if dropped:
        request.note(f"Snapshots with no values at all are dropped: {dropped}.")
    return kept


def _repeated_endpoints(
    runs: list[Trajectory], labels: Labels, request: Request
) -> dict[str, float]:
    periods = {}
    for axis, name in enumerate(labels.axes):
        spans = {float(np.ptp(run.grid[axis])) if run.grid else 0.0 for run in runs}
        if len(spans) == 1 and 0 not in spans and _wraps(runs, axis + 1):
            periods[name] = spans.pop()
            request.note(f"The two ends of {name!r} agree: it has the period {periods[name]:.6g}.")
    return periods


def _wraps(runs: list[Trajectory], axis: int) -> bool:
    """Whether the last grid line repeats the first, other than by a fixed boundary or symmetry."""
    telling = False
    for name in runs[0].values:
        arrays = [run.values[name] for run in runs]
        low, high = _extremes(arrays)
        for array in arrays:
            # Too few grid lines to tell.
            if array.shape[axis] < 5:
                return False
            first, second, penultimate, last = (array.take(i, axis) for i in (0, 1, -2, -1))
            # The tolerances are fractions of the field's range. The ends must agree, vary in time,
            # and have inner neighbours that differ.
            if _peak([np.abs(first - last)]) > 1e-6 * (high - low):
                return False
            moves = _peak([np.abs(first - first[0])]) > 1e-3 * (high - low)
            telling |= moves and _peak([np.abs(second - penultimate)]) > 1e-4 * (high - low)
    return telling
