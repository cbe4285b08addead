"""Joining gauges: time series from one position each, perhaps sampled at different times."""

from dataclasses import replace

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.joining.numbering import stems
from sdelearn.io.request import selection
from sdelearn.io.request.hints import places
from sdelearn.io.request.request import Request
from sdelearn.io.tables.column import Column
from sdelearn.io.tables.gather import gather
from sdelearn.io.tables.titles import families
from sdelearn.observations import names
from sdelearn.observations.names import STANDARD_AXES, Axis, Role
from sdelearn.observations.observations import Observations


def is_gauge(part: Observations) -> bool:
    """Whether a part is a single time series at one position, which the source need not state."""
    run, *rest = part.trajectories
    return not rest and len(run.times) > 1 and run.is_series


def join_gauges(parts: dict[str, Observations], request: Request) -> Observations | None:
    """The gauges as one trajectory; None if they repeat a position, and so are separate runs."""
    first = next(iter(parts.values()))
    runs, labels = [part.trajectories[0] for part in parts.values()], first.labels
    points = np.array([np.ravel(run.grid or ()) for run in runs])
    if not labels.axes:
        if _are_runs(list(parts), request):
            selection.by_axis(request, labels.time, ())  # refuses a range of positions
            return None
        points, unit = _located(list(parts), request)
        axes = STANDARD_AXES[: points.shape[1]]
        labels = replace(
            labels, axes=axes, units=labels.units | dict.fromkeys(axes if unit else (), str(unit))
        )
    elif len(np.unique(points, axis=0)) < len(points):
        return None
    number = np.repeat(np.arange(len(runs)), [len(run.times) for run in runs])
    keys = [Column(labels.time, np.concatenate([run.times for run in runs]))]
    keys += [
        Column(name, axis, codes=number) for name, axis in zip(labels.axes, points.T, strict=True)
    ]
    fields = [
        Column(name, np.concatenate([run.values[name].ravel() for run in runs]))
        for name in labels.fields
    ]
    if labels.inputs:
        request.note(f"The inputs are those of {next(iter(parts))}.")
    run = replace(gather(keys, fields), inputs=runs[0].inputs)
    wanted = selection.by_axis(request, labels.time, labels.axes)
    joined = replace(first, trajectories=(run,), labels=labels)
    return selection.selected(joined, wanted, request, (labels.time, selection.RUNS))


def _are_runs(paths: list[str], request: Request) -> bool:
    """Whether the model, a hint or names such as run_1 say that the records have no position."""
    if request.expected is not None:
        return not request.expected.axes
    if request.hints.positions or request.is_spaced(Axis("x", Role.SPACE)):
        return False
    return any(axis.role is Role.TRAJECTORY for axis in request.axes) or all(
        names.role_of(names.NUMBER.sub("", text)) is Role.TRAJECTORY for text in stems(paths)
    )


def _located(paths: list[str], request: Request) -> tuple[np.ndarray, str | None]:
    """The positions (gauge, axis) from a hint or from the names, and their unit."""
    texts, axis = stems(paths), Axis("x", Role.SPACE)
    if (listed := request.listed(axis, len(paths))) is not None:
        return listed.reshape(len(paths), -1), None
    named = places(request.hints.positions)
    keys = [names.find(text, named) for text in texts]
    if all(keys):
        request.honoured.add("positions")
        return np.array([named[key][0] for key in keys if key]), None
    for family in families(texts):
        if len(family.titles) == len(texts):
            request.note(
                "The positions are the numbers in the names; --data.positions sets others."
            )
            points = family.points[[family.titles.index(text) for text in texts]]
            return request.respaced(axis, points), family.unit
    if request.is_spaced(axis):
        return request.counted(axis, len(paths))[:, None], None
    raise InputError(
        f"Each of {names.listing(texts, 3)} is a record over time, with no position. List the "
        "positions in the order of the names: --data.positions 0,1.5,4. If each is a run, give "
        "--data.axes trajectory,t."
    )
