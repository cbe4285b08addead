"""The part of the data that --data.select asks for: runs, a range and a stride on any axis."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.request.hints import Range, ranges
from sdelearn.io.request.request import Request
from sdelearn.observations import dates, names
from sdelearn.observations.names import STANDARD_AXES, Axis, Role
from sdelearn.observations.observations import Observations
from sdelearn.observations.types import Input, Labels, Trajectory

RUNS = "trajectory"


class NothingSelected(InputError):
    """--data.select matches nothing. Among several files, such a file is skipped."""


def by_axis(
    request: Request,
    time: str,
    axes: Sequence[str],
    counted: Sequence[Axis] = (),
    strict: bool = True,
) -> dict[str, list[Range]]:
    """The ranges of --data.select, keyed by the data's own axis names or by `RUNS`.

    `counted` are the axes of an array that are neither time nor space. A name that fits no axis
    is refused if `strict`.
    """
    found = {}
    for key, wanted in ranges(request.hints.select).items():
        every = [Axis(time, Role.TIME), *(Axis(name, Role.SPACE) for name in axes), *counted]
        every.append(Axis(RUNS, Role.TRAJECTORY))
        named = [axis for axis in every if names.find(key, [axis.name]) and key != "t"]
        matches = named or [axis for axis in every if request.key_for(axis, [key])]
        matches += [
            Axis(n, Role.SPACE) for n, x in zip(axes, STANDARD_AXES, strict=False) if x == key
        ]
        if matches:
            found[RUNS if matches[0].role is Role.TRAJECTORY else matches[0].name] = wanted
        elif strict and (axes or not request.is_part):  # a gauge gets its position later
            raise InputError(
                f"--data.select names {key!r}, but the axes are "
                f"{names.listing((RUNS, time, *axes))}."
            )
    return found


def within(ticks: np.ndarray, wanted: Range, name: str, labels: Labels | None) -> np.ndarray:
    """A mask of the ticks in the range, ends included, with a tolerance for rounding."""
    low, high = (_bound(wanted, end, name, labels) for end in (0, 1))
    if any(isinstance(end, np.datetime64) for end in (wanted.low, wanted.high)):
        return (ticks >= low) & (ticks <= high)
    size = np.abs(ticks)
    # The tolerance follows the ticks' precision, and is at most a quarter of the smallest gap.
    tolerance = np.where(ticks == ticks.astype(np.float32), 1e-7, 1e-12) * (
        size + size.max() * 1e-3
    )
    gaps = np.diff(np.unique(ticks))
    tolerance = np.minimum(tolerance, gaps.min() / 4) if gaps.size else tolerance
    return (ticks >= low - tolerance) & (ticks <= high + tolerance)


def _bound(wanted: Range, end: int, name: str, labels: Labels | None) -> float:
    bound = (wanted.low, wanted.high)[end]
    if not isinstance(bound, np.datetime64):
        return bound
    if labels is None or labels.epoch is None or name != labels.time:
        raise InputError(f"--data.select gives {name!r} a date, but it holds numbers. Use those.")
    # The last day, or hour, is included whole. The margin is for the rounding of times.
    instant = (bound + end).astype("datetime64[us]") - np.timedelta64(1, "ms")
    seconds = (instant - np.datetime64(labels.epoch)) / np.timedelta64(1, "s")
    return float(seconds / dates.SECONDS[labels.units[name]])


def chosen(
    ticks: np.ndarray, wanted: list[Range], name: str, labels: Labels | None = None
) -> np.ndarray:
    """A mask of the selected ticks. A stride counts distinct values, from the least in range."""
    levels = np.unique(ticks[np.isfinite(ticks)]).astype(np.float64)
    kept = [levels[within(levels, one, name, labels)][:: one.every] for one in wanted]
    for one, found in zip(wanted, kept, strict=True):
        if not found.size and (one.low == one.high or not any(map(len, kept))):
            raise NothingSelected(
                f"--data.select {name}={one.text} matches nothing: {name!r} has {len(levels)} "
                f"values from {levels[0]:.9g} to {levels[-1]:.9g}."
            )
    return np.isin(ticks, np.concatenate(kept))


def chosen_runs(count: int, wanted: list[Range], request: Request) -> np.ndarray:
    """The selected indices among the next `count` runs, numbered from 0 through all files."""
    first = sum(request.runs_seen)
    request.runs_seen.append(count)
    numbers = np.arange(first + count, dtype=np.float64)
    kept = np.concatenate(
        [numbers[within(numbers, one, RUNS, None)][:: one.every] for one in wanted]
    )
    if not (kept >= first).any():
        raise NothingSelected(
            f"--data.select matches no trajectory: they count from 0 to {first + count - 1}."
        )
    return np.unique(kept[kept >= first]).astype(int) - first


def selected(
    observations: Observations,
    wanted: dict[str, list[Range]],
    request: Request,
    done: Collection[str] = (),
) -> Observations:
    """Apply the ranges to samples in memory, along each axis that is not in `done`."""
    labels, runs = observations.labels, observations.trajectories
    if (
        request.is_part
        and len(runs) == 1 == len(runs[0].times)
        and not {RUNS, labels.time} & {*done}
    ):
        done = (*done, RUNS, labels.time)  # only all the snapshots together make a run
    else:
        request.runs_seen.append(0)
    if request.is_part and runs[0].is_series:
        wanted = {name: one for name, one in wanted.items() if name not in labels.axes}  # a gauge
    if RUNS in wanted and RUNS not in done:
        runs = tuple(runs[index] for index in chosen_runs(len(runs), wanted[RUNS], request))
    for name in (labels.time, *labels.axes):
        if name in wanted and name not in done:
            runs = _cut_each(runs, wanted[name], name, labels)
    observations = replace(observations, trajectories=runs)
    for name in labels.axes:
        if name in wanted:
            observations = _without_if_flat(observations, name)
    return observations


def _cut_each(
    runs: Sequence[Trajectory], wanted: list[Range], name: str, labels: Labels
) -> tuple[Trajectory, ...]:
    kept, refusals = [], []
    for run in runs:
        try:
            kept.append(_cut(run, wanted, name, labels))
        except NothingSelected as refusal:
            refusals.append(refusal)
    if not kept:
        raise refusals[0]
    return tuple(kept)


def _cut(run: Trajectory, wanted: list[Range], name: str, labels: Labels) -> Trajectory:
    if name == labels.time:
        return (
            run
            if np.isnan(run.times).all()
            else run.select(chosen(run.times, wanted, name, labels))
        )
    axis = labels.axes.index(name)
    if run.grid is not None:
        mask = chosen(run.grid[axis], wanted, name)
        grid = (*run.grid[:axis], run.grid[axis][mask], *run.grid[axis + 1 :])
        return replace(run.mapped(lambda array: array.compress(mask, axis + 1)), grid=grid)
    points = np.asarray(run.points)
    mask = chosen(points[..., axis], wanted, name)
    # The chosen sensors move to the front, and the rest becomes padding.
    order = np.argsort(~mask, axis=1, kind="stable")[:, : mask.sum(1).max()]
    inside = np.take_along_axis(mask, order, 1)
    points = np.take_along_axis(points, order[..., None], 1)
    run = run.mapped(lambda array: np.where(inside, np.take_along_axis(array, order, 1), np.nan))
    return replace(run, points=np.where(inside[..., None], points, np.nan))


def _without_if_flat(observations: Observations, name: str) -> Observations:
    """Drop a space axis that is left with a single point, unless it is the only axis."""
    labels, runs = observations.labels, observations.trajectories
    axis = labels.axes.index(name)
    if len(labels.axes) == 1 or any(not run.grid or len(run.grid[axis]) > 1 for run in runs):
        return observations

    def flat_input(given: Input, position: float) -> Input:
        if given.grid is None:
            return given
        nearest = np.abs(given.grid[axis] - position).argmin()
        values = given.values.take(nearest, axis + (given.times is not None))
        return Input(values, given.times, given.grid[:axis] + given.grid[axis + 1 :])

    def flat(run: Trajectory) -> Trajectory:
        grid = run.grid or ()
        return replace(
            run.mapped(lambda array: array.squeeze(axis + 1)),
            grid=grid[:axis] + grid[axis + 1 :],
            inputs={key: flat_input(given, grid[axis][0]) for key, given in run.inputs.items()},
        )

    axes = tuple(other for other in labels.axes if other != name)
    units = {key: unit for key, unit in labels.units.items() if key != name}
    return replace(
        observations,
        trajectories=tuple(map(flat, runs)),
        labels=replace(labels, axes=axes, units=units),
    )


def select(observations: Observations, request: Request) -> Observations:
    """Apply --data.select to samples that are in memory."""
    labels = observations.labels
    return selected(observations, by_axis(request, labels.time, labels.axes), request)


def surviving_periods(
    periods: dict[str, float], labels: Labels, request: Request
) -> dict[str, float]:
    """The periods of the axes that --data.select does not cut to a range."""
    keys = ranges(request.hints.select)
    cut = [key for key, wanted in keys.items() if not all(one.is_unbounded for one in wanted)]
    return {
        name: periods[name]
        for name in labels.axes
        if name in periods and not request.key_for(Axis(name, Role.SPACE), cut)
    }
