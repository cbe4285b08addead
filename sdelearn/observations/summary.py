"""A text summary of observations."""

import math
from collections.abc import Iterable

import numpy as np

from sdelearn.observations.inputs import kind
from sdelearn.observations.types import Trajectory, TrajectorySet

_MOST_LISTED = 32  # more fixed positions than this are reported as scattered points


def describe(observations: TrajectorySet) -> str:
    """The sizes and ranges of the coordinates and the fields, then the reader's notes."""
    runs, labels = observations.trajectories, observations.labels

    def extent(name: str, arrays: Iterable[np.ndarray]) -> str:
        ends = [(np.fmin.reduce(a, axis=None), np.fmax.reduce(a, axis=None)) for a in arrays]
        unit = f" {labels.units[name]}" if name in labels.units else ""
        if name in labels.axes and np.ptp(ends) == 0:
            return f"at {ends[0][0]:.6g}{unit}"
        return f"from {np.nanmin(ends):.6g} to {np.nanmax(ends):.6g}{unit}"

    noun = "trajectory" if len(runs) == 1 else "trajectories"
    times = [run.times for run in runs]
    since = f" since {labels.epoch}" if labels.epoch else ""
    lines = [
        f"{observations.source}: {len(runs)} {noun}",
        f"{labels.time}: {_count(map(len, times), 'time')} {extent(labels.time, times)}{since}",
    ]
    for axis, name in enumerate(labels.axes):
        along = [_along(run, axis) for run in runs]
        noun = "point" if all(run.grid for run in runs) else "scattered point"
        count = _count((a.shape[-1] for a in along), noun)
        if any(map(_is_staggered, runs)) and all(probes := list(map(_probes, runs))):
            count = _count(probes, "probe") + ", read at different times,"
        elif any(map(_is_padded, runs)):
            count = f"up to {_count([max(a.shape[-1] for a in along)], noun)} at a time"
        lines.append(f"{name}: {count} {extent(name, along)}")
    if not labels.axes:
        lines.append("The samples have no position.")
    for name in labels.fields:
        arrays = [run.values[name] for run in runs]
        gaps = [np.isnan(array)[_sampled(run)] for array, run in zip(arrays, runs, strict=True)]
        missing = sum(gap.sum() for gap in gaps) / sum(gap.size for gap in gaps)
        if np.iscomplexobj(arrays[0]):
            line = f"{name}: complex field, modulus {extent(name, map(np.abs, arrays))}"
        else:
            line = f"{name}: field {extent(name, arrays)}"
        line += f", {100 * missing:.3g}% missing" if missing else ""
        lines.append(line + ", with stated uncertainties" * bool(runs[0].spreads))
    for name in labels.inputs:
        if given := [run.inputs[name] for run in runs if name in run.inputs]:
            kinds = " or ".join(sorted(set(map(kind, given))))
            lines.append(f"{name}: input {kinds} {extent(name, (one.values for one in given))}")
    # A name from a file must not be able to send control codes to the terminal.
    return "\n  ".join(
        "".join(c if c.isprintable() else "?" for c in line)
        for line in (*lines, *observations.notes)
    )


def _along(run: Trajectory, axis: int) -> np.ndarray:
    return np.asarray(run.points)[..., axis] if run.grid is None else run.grid[axis]


def _probes(run: Trajectory) -> int:
    """The number of fixed positions sampled; 0 for scattered points that are many or that move."""
    if run.points is None:
        return math.prod(map(len, run.grid or ()))
    if run.points.shape[1] > _MOST_LISTED:
        return 0
    places = run.points[_sampled(run)]
    count = len(np.unique(places, axis=0))
    return count if count <= _MOST_LISTED and count < len(places) else 0


def _is_padded(run: Trajectory) -> bool:
    return run.points is not None and not np.asarray(_sampled(run)).all()


def _is_staggered(run: Trajectory) -> bool:
    """Whether some snapshot lacks one of the probes."""
    return run.points is not None and (_is_padded(run) or _probes(run) > run.points.shape[1])


def _sampled(run: Trajectory) -> np.ndarray | slice:
    """An index that leaves out the padding, which repeats a snapshot's last point."""
    if run.points is None:
        return slice(None)
    return np.abs(np.diff(run.points, axis=1, prepend=np.nan)).sum(axis=-1) != 0


def _count(sizes: Iterable[int], noun: str) -> str:
    ordered = sorted(set(sizes))
    number = ordered[0] if len(ordered) == 1 else f"{ordered[0]} to {ordered[-1]}"
    return f"{number} {noun}{'' if ordered == [1] else 's'}"
