"""Making one set of observations agree with another in names, order and clock."""

from dataclasses import replace

import numpy as np

from sdelearn.errors import InputError
from sdelearn.observations import dates, names
from sdelearn.observations.observations import Observations
from sdelearn.observations.types import Input, Labels, Trajectory


def conform(observations: Observations, labels: Labels) -> Observations:
    """The observations under `labels`: their names, order of fields and axes, and epoch.

    Raises:
        InputError: if the fields, the inputs, the space axes or the declared units differ.
    """
    own, source = observations.labels, observations.source
    fields = _match(own.fields, labels.fields)
    if fields is None:
        raise InputError(
            f"{source} has the fields {names.listing(own.fields)}, but "
            f"{names.listing(labels.fields)} are expected. Rename them, or use --data.fields."
        )
    axes = _match(own.axes, labels.axes) or _match_directions(own.axes, labels.axes)
    if axes is None:
        held, expected = (
            f"the space axes {names.listing(one)}" if one else "no space axis"
            for one in (own.axes, labels.axes)
        )
        raise InputError(
            f"{source} has {held}, but {expected} should be there. Rename them, or use --data.axes."
        )
    if own.epoch and not labels.epoch:
        raise InputError(f"{source} has dates as times, but numbers are expected. Convert them.")
    inputs = {name: found for name in labels.inputs if (found := names.find(name, own.inputs))}
    if absent := [name for name in labels.inputs if name not in inputs]:
        raise InputError(
            f"{source} lacks the input {absent[0]!r}. Add it, and name it with --data.inputs."
        )
    pairs = fields | inputs | axes | ({} if own.epoch else {labels.time: own.time})
    for name, own_name in pairs.items():
        wanted, given = labels.units.get(name), own.units.get(own_name)
        if wanted and given and _spelling(wanted) != _spelling(given):
            raise InputError(
                f"{source} gives {own_name!r} in {given}, but {wanted} is expected. Convert it."
            )
    order = [own.axes.index(name) for name in axes.values()]

    def on_clock(times: np.ndarray) -> np.ndarray:
        if not (own.epoch and labels.epoch):
            return times
        old, new = (own.units[own.time], own.epoch), (labels.units[labels.time], labels.epoch)
        return dates.rebase(times, old, new)

    def reordered(array: np.ndarray, grid: tuple[np.ndarray, ...] | None) -> np.ndarray:
        lead = array.ndim - len(order)
        return array.transpose(*range(lead), *(lead + axis for axis in order)) if grid else array

    def conformed_input(given: Input) -> Input:
        return Input(
            reordered(given.values, given.grid),
            None if given.times is None else on_clock(given.times),
            given.grid and tuple(given.grid[axis] for axis in order),
        )

    def conformed(run: Trajectory) -> Trajectory:
        def by_field(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: reordered(arrays[mine], run.grid) for name, mine in fields.items()}

        return Trajectory(
            on_clock(run.times),
            by_field(run.values),
            run.grid and tuple(run.grid[axis] for axis in order),
            None if run.points is None else run.points[..., order],
            run.spreads and by_field(run.spreads),
            {name: conformed_input(run.inputs[mine]) for name, mine in inputs.items()},
        )

    periods = observations.periods
    return replace(
        observations,
        trajectories=tuple(map(conformed, observations.trajectories)),
        labels=labels,
        periods={name: periods[own_name] for name, own_name in axes.items() if own_name in periods},
    )


def _match(own: tuple[str, ...], wanted: tuple[str, ...]) -> dict[str, str] | None:
    """Map each wanted name to one of `own`, or None. A single field or axis matches any name."""
    if len(own) != len(wanted):
        return None
    if len(own) == 1:
        return {wanted[0]: own[0]}
    found = {name: match for name in wanted if (match := names.find(name, own))}
    return found if len(set(found.values())) == len(wanted) else None


def _match_directions(own: tuple[str, ...], wanted: tuple[str, ...]) -> dict[str, str] | None:
    """Match x with lon, y with lat, and so on."""
    by_direction = {names.direction(name): name for name in own}
    directions = [names.direction(name) for name in wanted]
    if None in by_direction or len(own) != len(wanted) or set(directions) != set(by_direction):
        return None
    return {name: by_direction[index] for name, index in zip(wanted, directions, strict=True)}


def _spelling(unit: str) -> str:
    return dates.full_unit(unit).replace(" ", "").replace("μ", "µ")
