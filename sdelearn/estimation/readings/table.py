"""All readings of a data set as one list."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from sdelearn.discretisation.places import Places
from sdelearn.errors import InputError
from sdelearn.experiment import Experiment
from sdelearn.observations.types import Labels, Trajectory
from sdelearn.symbolic.names import Names


@dataclass(frozen=True, eq=False)
class Series:
    """One column of one run: some consecutive `rows` of a table."""

    run: int
    column: str
    rows: slice
    places: Places


@dataclass(frozen=True, eq=False)
class ReadingTable:
    """All readings as flat arrays, in time order within a series, without missing ones.

    Attributes:
        positions: the positions of the probes of all runs.
        clock: the run and the time of each snapshot of all runs.
        spreads: the standard deviations that the user states, else 1.
        limits: the limit that a censored reading lies beyond, else NaN.
        sides: −1 if it lies below that, and 1 if above; else 0.
    """

    series: tuple[Series, ...]
    positions: Float[np.ndarray, "probe axis"]
    clock: Float[np.ndarray, "snapshot 2"]
    values: Float[np.ndarray, " reading"]
    spreads: Float[np.ndarray, " reading"]
    limits: Float[np.ndarray, " reading"]
    sides: Int[np.ndarray, " reading"]
    columns: Int[np.ndarray, " reading"]
    probes: Int[np.ndarray, " reading"]
    snapshots: Int[np.ndarray, " reading"]

    @staticmethod
    def of(runs: Sequence[Trajectory], experiment: Experiment) -> "ReadingTable":
        labels, series, parts, count = experiment.labels, [], [], 0
        located = [_probes(run) for run in runs]
        positions, flat = _distinct(np.concatenate([own for own, _ in located]))
        numbers = np.split(flat, np.cumsum([len(own) for own, _ in located]))
        firsts = np.cumsum([0, *(len(run.times) for run in runs)])
        for number, (run, (own, probes)) in enumerate(zip(runs, located, strict=True)):
            for index, column in enumerate(labels.fields):
                values = _real(run.values[column], column).reshape(len(run.times), -1)
                spreads = (
                    (run.spreads or {}).get(column, np.ones(values.shape)).reshape(values.shape)
                )
                read = np.isfinite(values) & (spreads > 0)
                snapshots, probes_read = (
                    np.nonzero(read)[0],
                    np.broadcast_to(probes, read.shape)[read],
                )
                if len(snapshots):
                    at = own if labels.axes else station(experiment, column)
                    rows = slice(count, count := count + len(snapshots))
                    series.append(
                        Series(number, column, rows, Places(run.times, at, snapshots, probes_read))
                    )
                    same = np.full(len(snapshots), index)
                    parts.append(
                        (
                            values[read],
                            spreads[read],
                            same,
                            numbers[number][probes_read],
                            snapshots + firsts[number],
                        )
                    )
        values, spreads, columns, probes, snapshots = map(np.concatenate, zip(*parts, strict=True))
        clock = np.array([(number, t) for number, run in enumerate(runs) for t in run.times])
        limits, sides = _censored(values, columns, labels, experiment.censored)
        return ReadingTable(
            tuple(series),
            positions,
            clock,
            values,
            spreads,
            limits,
            sides,
            columns,
            probes,
            snapshots,
        )

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def runs(self) -> Int[np.ndarray, " reading"]:
        return self.clock[self.snapshots, 0].astype(int)

    @cached_property
    def times(self) -> Float[np.ndarray, " reading"]:
        return self.clock[self.snapshots, 1]

    @cached_property
    def channels(self) -> Int[np.ndarray, " reading"]:
        """The number of each reading's record in time: that of one probe, column and run."""
        keys = (self.runs * (self.columns.max() + 1) + self.columns) * len(self.positions)
        return np.unique(keys + self.probes, return_inverse=True)[1]

    @cached_property
    def ranges(self) -> Float[np.ndarray, " column"]:
        """How far each column's readings vary; or, if they do not, their size."""
        columns = (self.values[self.columns == n] for n in range(self.columns.max() + 1))
        return np.array([np.ptp(own) or abs(own).max() or 1.0 for own in columns])

    @cached_property
    def typical_spreads(self) -> Float[np.ndarray, " column"]:
        return np.bincount(self.columns, self.spreads) / np.bincount(self.columns)

    def at_start(self) -> Bool[np.ndarray, " reading"]:
        """Whether a reading is in the first snapshot of its run."""
        return np.asarray((np.diff(self.clock[:, 0], prepend=-1) > 0)[self.snapshots])


def extents_of(runs: Sequence[Trajectory], labels: Labels) -> dict[str, tuple[float, float]]:
    """The range of the samples along each axis, by its symbol, such as x for depth."""
    points = np.concatenate([_probes(run)[0] for run in runs])
    axes = Names.choose(labels.fields, labels.axes, labels.inputs).axes
    return {a: (float(x.min()), float(x.max())) for a, x in zip(axes, points.T, strict=True)}


def _probes(run: Trajectory) -> tuple[np.ndarray, np.ndarray]:
    """A run's probe positions, and the probe of each value (time or 1, value)."""
    if run.points is None:
        positions = run.select(slice(1)).samples()[1]
        return positions, np.arange(len(positions))[None]
    read = np.any([np.isfinite(values) for values in run.values.values()], 0)
    positions, numbers = _distinct(run.points[read])
    probes = np.zeros(read.shape, int)
    probes[read] = numbers
    return positions, probes


def _distinct(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order, and the number of each row among them."""
    keys = np.zeros(len(points), int)
    for x in points.T:
        values, ranks = np.unique(x, return_inverse=True)
        keys = keys * len(values) + ranks
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return points[first], numbers


def station(experiment: Experiment, column: str) -> np.ndarray:
    station = experiment.stations.get(column, {})
    return np.array([[station.get(axis, np.nan) for axis in experiment.names.axes]])


def _real(values: np.ndarray, column: str) -> np.ndarray:
    if np.iscomplexobj(values):
        raise InputError(
            f"{column!r} is complex, but a stated experiment must be real. Give its real and "
            "imaginary parts as two columns."
        )
    return values.astype(float)


def _censored(
    values: np.ndarray,
    columns: np.ndarray,
    labels: Labels,
    stated: Mapping[str, tuple[float, float]],
) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.array([stated.get(name, (-np.inf, np.inf)) for name in labels.fields])[columns].T
    sides = 1 * (values > high) - (values < low)
    for number, name in enumerate(labels.fields):
        if sides[columns == number].all():
            raise InputError(
                f"--data.censored holds for every reading of {name!r}. Check its limit."
            )
    return np.select([sides < 0, sides > 0], [low, high], np.nan), sides
