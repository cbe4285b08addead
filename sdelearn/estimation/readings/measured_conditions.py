"""What a run's own readings supply to its solve: driven ends, and starts that are not stated."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jaxtyping import Bool

from sdelearn.discretisation.boundary import drive_name
from sdelearn.discretisation.signals import Signal
from sdelearn.estimation.encoded_data import FEW_PROBES
from sdelearn.estimation.readings.profiles import InitialProfile
from sdelearn.estimation.readings.table import ReadingTable, Series
from sdelearn.experiment import Experiment, StatedCondition
from sdelearn.experiment.statement import fault
from sdelearn.experiment.structure import structure_of
from sdelearn.observations.types import Input

_SAME_PLACE = 1e-5  # relative tolerance of a position; printed ones have six digits
_MOST_FITTED = 64  # values of a start that is fitted by choice; each costs a Jacobian column


@dataclass(frozen=True, eq=False)
class InitialState:
    """The initial values of one component in one run.

    Attributes:
        column: the index of the column whose readings show it; for a rate, that of its field.
        fitted: whether its values are parameters. Else they are taken as given.
    """

    profile: InitialProfile
    column: int
    fitted: bool


def input_signal(given: Input, axes: int) -> Signal:
    times = np.zeros(1) if given.times is None else given.times
    knots = given.grid or (np.zeros(1),) * axes
    return Signal(times, knots, given.values.reshape(len(times), *map(len, knots)))


def on_end(
    table: ReadingTable, experiment: Experiment, axis: str, place: float
) -> Bool[np.ndarray, " reading"]:
    if axis not in experiment.extents:
        return np.zeros(len(table), bool)
    x, (low, high) = table.positions[:, experiment.names.axes.index(axis)], experiment.extents[axis]
    close = _SAME_PLACE * max(high - low, abs(place))
    return np.asarray((abs(x - place) <= close)[table.probes])


def drive(
    table: ReadingTable, experiment: Experiment, c: StatedCondition, run: int
) -> tuple[Signal, np.ndarray]:
    """The signal of a driven end, and which readings it is made of."""
    series = _gauging(table, experiment, c.field, run)
    rows = np.zeros(len(table), bool)
    if series:
        rows[series.rows] = on_end(table, experiment, c.end[0], float(c.place))[series.rows]
    if len(np.unique(table.snapshots[rows])) < 2:
        raise fault(
            "boundary",
            f"has {c.text!r}, but no probe records {drive_name(c)}. State the condition there",
            f"{c.field} = inlet at {c.end[0]} = {float(c.place):g}",
        )
    coordinates = [table.times[rows], *table.positions[table.probes[rows]].T]
    knots = [np.unique(x) for x in coordinates]
    values = np.full([len(x) for x in knots], np.nan)
    values[tuple(map(np.searchsorted, knots, coordinates))] = table.values[rows]
    return Signal(knots[0], knots[1:], values), rows


def starts(
    table: ReadingTable, experiment: Experiment, run: int, free: bool
) -> dict[str, InitialState]:
    """The initial states that the statement leaves out. A rate is fitted, beginning from rest.

    Args:
        free: whether a start is fitted even if the first snapshot could give it.
    """
    found, linear = {}, bool(structure_of(experiment).degenerate)
    by_probe = any(p.index == "probe" for p in experiment.parameters)
    for name in experiment.unstated:
        field = name if name in experiment.equations else name.removesuffix("_t")
        series = _gauging(table, experiment, field, run)
        if series is None and name == field:
            raise fault(
                "initial", f"must give {name}, since run {run} has no reading of it", f"{name} = 0"
            )
        series = series or next(one for one in table.series if one.run == run)
        profile, at_once = _first_profile(table, series, linear)
        if name != field:
            knots = profile.knots or (np.zeros(1),) * len(experiment.names.axes)
            count = _MOST_FITTED ** (1 / max(len(knots), 1))
            knots = tuple(
                np.linspace(x[0], x[-1], int(count)) if len(x) > count else x for x in knots
            )
            profile = InitialProfile(knots, np.zeros([len(x) for x in knots]), ())
        # A probe's own constant is in its first reading too, which therefore cannot be given.
        shown = name == field and at_once and not by_probe
        fitted = not shown or (free and profile.values.size <= _MOST_FITTED)
        found[name] = InitialState(profile, int(table.columns[series.rows][0]), fitted)
    return found


def feature_lengths(table: ReadingTable, experiment: Experiment) -> list[float]:
    """Each axis's length scale std(u)/std(∂u) in the first snapshot; none if it shows no shape."""
    if experiment.time is not None or not experiment.labels.axes:
        return []
    profile = _first_profile(table, table.series[0], bool(structure_of(experiment).degenerate))[0]
    if profile.values.size <= FEW_PROBES or min(profile.values.shape) < 2:
        return []
    slopes = (np.gradient(profile.values, x, axis=n).std() for n, x in enumerate(profile.knots))
    return [float(profile.values.std() / slope) if slope else np.inf for slope in slopes]


def _gauging(table: ReadingTable, experiment: Experiment, field: str, run: int) -> Series | None:
    column = (experiment.gauge(field) or [None])[0]
    return next((one for one in table.series if (one.run, one.column) == (run, column)), None)


@lru_cache(maxsize=256)
def _first_profile(
    table: ReadingTable, series: Series, linear: bool
) -> tuple[InitialProfile, bool]:
    """The profile of the probes' first readings, and whether all are in the first snapshot."""
    places = series.places
    counts = np.bincount(places.snapshots)
    enough = min(max(counts.max() // 2, FEW_PROBES), len(places.positions))
    probes, first = np.unique(places.probes, return_index=True)
    last = places.snapshots[np.sort(first)[:enough][-1]]
    early = places.snapshots[first] <= last
    limits, values = (own[series.rows][first[early]] for own in (table.limits, table.values))
    # A censored reading may be logged as any number at all.
    reach = table.ranges[table.columns[series.rows][0]] / 10
    values = np.where(np.isnan(limits), values, values.clip(limits - reach, limits + reach))
    return InitialProfile.through(places.positions[probes[early]], values, linear), bool(last == 0)
