"""Joining files or groups that each hold trajectories, a snapshot or a gauge."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.joining.gauges import is_gauge, join_gauges
from sdelearn.io.joining.numbering import times_in_names
from sdelearn.io.request import selection
from sdelearn.io.request.request import Request
from sdelearn.io.request.selection import NothingSelected
from sdelearn.io.tables.gather import scattered
from sdelearn.observations import dates
from sdelearn.observations.conform import conform
from sdelearn.observations.inputs import stacked
from sdelearn.observations.limits import check_read_size
from sdelearn.observations.names import Axis, Role
from sdelearn.observations.observations import Observations
from sdelearn.observations.types import Labels, Trajectory

Readers = dict[str, Callable[[Request], Observations]]
Parts = Iterator[tuple[str, Observations]]


def is_timeless(observations: Observations) -> bool:
    """Whether the source gave no time, which interpreters mark with a single NaN."""
    times = observations.trajectories[0].times
    return len(times) == 1 and bool(np.isnan(times[0]))


def _is_snapshot(part: Observations) -> bool:
    return len(part.trajectories) == 1 == len(part.trajectories[0].times)


def combine(readers: Readers, request: Request, noun: str, runs: bool = False) -> Observations:
    """Join parts as trajectories or, if each holds one snapshot or gauge, as one trajectory.

    Parts that --data.select leaves out are not kept, and not read if their names tell their times.

    Args:
        noun: what the parts are, for messages.
        runs: whether parts with no time are the starts of separate runs.
    """
    if len(readers) == 1:
        return next(iter(readers.values()))(request)
    inner = replace(request, is_part=True)
    before, stream = len(request.runs_seen), _each(readers, inner)
    name, first = next(stream)
    if is_timeless(first) and _is_snapshot(first) and not runs:
        if _are_stamped(readers, inner):
            stream = _each({key: partial(_stamped, one) for key, one in readers.items()}, inner)
            stream = _in_range(*next(stream), stream, request, True)
        else:
            stream = _timed_by_names(first, readers, inner, noun)
    else:
        stream = _in_range(name, first, stream, request, len(request.runs_seen) == before)
    parts = _within_limits(stream, len(readers), request, noun)
    if all(map(is_gauge, parts.values())) and (gauges := join_gauges(parts, request)):
        request.note(f"Each of the {len(parts)} {noun} is a gauge.")
        return gauges

    first = next(iter(parts.values()))
    every = tuple(run for part in parts.values() for run in part.trajectories)
    times = np.concatenate([run.times for run in every])
    repeats = len(np.unique(times)) < len(times)
    if len(request.runs_seen) > before or (repeats and (runs or request.expected)):
        request.note(f"The {len(readers)} {noun} hold separate trajectories.")
        return replace(first, trajectories=every)
    if repeats:
        raise InputError(f"Two {noun} hold the same time. Read one run's snapshots at a time.")
    request.note(f"Each of the {len(readers)} {noun} is a snapshot of one trajectory.")
    joined = replace(first, trajectories=(_stacked(every, times),))
    wanted = selection.by_axis(request, first.labels.time, first.labels.axes, strict=False)
    return selection.selected(joined, wanted, request, (first.labels.time, *first.labels.axes))


def _each(readers: Readers, request: Request) -> Parts:
    refusals = []
    for name, reader in readers.items():
        try:
            yield name, reader(request)
        except NothingSelected as refusal:
            refusals.append(str(refusal))
    if len(refusals) == len(readers):
        raise NothingSelected(refusals[-1])


def _are_stamped(readers: Readers, request: Request) -> bool:
    """Whether the frames are stamped by a common clock: the first two have different times."""
    is_hinted = request.is_spaced(Axis("t", Role.TIME)) or request.hints.positions
    if is_hinted or not request.stamps or (first := request.stamps[-1].time) is None:
        return False
    list(readers.values())[1](request)
    return request.stamps[-1].time not in (None, first)


def _stamped(reader: Callable[[Request], Observations], request: Request) -> Observations:
    count, part = len(request.stamps), reader(request)
    if len(request.stamps) == count or not is_timeless(part):
        return part
    (time, _, unit), labels = request.stamps[-1], part.labels
    runs = tuple(replace(run, times=np.array([time], float)) for run in part.trajectories)
    units = labels.units | ({labels.time: unit} if unit else {})
    return replace(part, trajectories=runs, labels=replace(labels, units=units))


def _timed_by_names(first: Observations, readers: Readers, request: Request, noun: str) -> Parts:
    keys, labels = list(readers), first.labels
    times, unit, epoch = dates.to_numbers(*times_in_names(keys, request, noun))
    labels = replace(
        labels, units=labels.units | ({labels.time: unit} if unit else {}), epoch=epoch
    )
    kept = np.ones(len(keys), bool)
    if wanted := selection.by_axis(request, labels.time, labels.axes, strict=False).get(
        labels.time
    ):
        kept = selection.chosen(times, wanted, labels.time, labels)
    for index in np.flatnonzero(kept):
        part = readers[keys[index]](request) if index else first
        if not (is_timeless(part) and _is_snapshot(part)):
            raise InputError(f"{keys[0]} has no time, though other {noun} have. Add it.")
        (run,) = _agreed(part, keys[index], first.labels, keys[0]).trajectories
        run = replace(run, times=times[index : index + 1])
        yield keys[index], replace(first, trajectories=(run,), labels=labels)


def _in_range(
    name: str, first: Observations, rest: Parts, request: Request, snapshots: bool
) -> Parts:
    """Yield the parts under the first one's labels, without snapshots that are not selected."""
    labels = first.labels
    wanted = selection.by_axis(request, labels.time, labels.axes, strict=False).get(labels.time)
    seen: Counter[int] = Counter()
    for key, part in (pair for pairs in ([(name, first)], rest) for pair in pairs):
        if is_timeless(part) != is_timeless(first):
            lacking = key if is_timeless(part) else name
            raise InputError(f"{lacking} has no time, though others have. Add it.")
        part = _agreed(part, key, labels, name)
        if wanted and snapshots and _is_snapshot(part):
            time = part.trajectories[0].times
            inside = [
                i
                for i, one in enumerate(wanted)
                if selection.within(time, one, labels.time, labels)
            ]
            due = any(seen[index] % wanted[index].every == 0 for index in inside)
            seen.update(inside)
            if not due:
                continue
        yield key, part


def _agreed(part: Observations, name: str, labels: Labels, first: str) -> Observations:
    own, wanted = (sorted(map(str.casefold, one.fields)) for one in (part.labels, labels))
    if own != wanted or bool(part.labels.epoch) != bool(labels.epoch):
        raise InputError(
            f"{name} and {first} differ in their fields or their kind of time. Read only files "
            "that belong together, with a pattern such as 'run_*.csv', or give --data.fields."
        )
    return conform(replace(part, source=name), labels)


def _within_limits(
    stream: Parts, count: int, request: Request, noun: str
) -> dict[str, Observations]:
    parts, size = {}, 0
    for name, part in stream:
        parts[name] = part
        size += sum(array.nbytes for run in part.trajectories for array in run.values.values())
        check_read_size(size, f"The first {len(parts)} of {count} {noun}", divisible=True)
        if request.budget is not None and size > request.budget and 1 < len(parts) < count:
            request.note(f"Only the first {len(parts)} of {count} {noun} are shown.")
            break
    if not parts:
        raise NothingSelected(f"--data.select matches the time of none of the {count} {noun}.")
    return parts


def _stacked(snapshots: tuple[Trajectory, ...], times: np.ndarray) -> Trajectory:
    first = snapshots[0]
    inputs = {n: stacked(n, [s.inputs[n] for s in snapshots], times) for n in first.inputs}
    if all(first.shares_grid(snapshot) for snapshot in snapshots):
        values = {n: np.concatenate([s.values[n] for s in snapshots]) for n in first.values}
        return Trajectory(times, values, first.grid, inputs=inputs)
    points = [snapshot.samples()[1] for snapshot in snapshots]
    values = {n: np.concatenate([s.values[n].ravel() for s in snapshots]) for n in first.values}
    run = scattered(np.repeat(times, [len(p) for p in points]), np.concatenate(points), values)
    return replace(run, inputs=inputs)
