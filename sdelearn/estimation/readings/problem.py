"""A complete experiment with its readings: what is given, what is fitted, and what is unknown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool

from sdelearn.discretisation.boundary import drive_name
from sdelearn.discretisation.mesh import Mesh, first_mesh
from sdelearn.discretisation.system import RunSetting, start_name
from sdelearn.estimation.readings import measured_conditions
from sdelearn.estimation.readings.instrument import Instrument
from sdelearn.estimation.readings.table import ReadingTable
from sdelearn.estimation.readings.unknowns import NO_PRIOR, Prior, Unknowns
from sdelearn.experiment import Experiment
from sdelearn.experiment.dimensions import column_key, natural_sizes
from sdelearn.experiment.experiment import INSTRUMENT, LOWER, UPPER
from sdelearn.experiment.formulas import TIME
from sdelearn.experiment.signs import is_even, keeps_sign
from sdelearn.experiment.statement import fault
from sdelearn.observations.types import Trajectory


@dataclass(frozen=True, eq=False)
class InverseProblem:
    """A stated experiment with its readings and its unknowns.

    Attributes:
        settings, starts: one for each run.
        drives: for each run, by a signal's name, the column whose readings it is made of.
        used: whether a reading is fitted. One that drives an end or is a given start is not.
        sizes: the natural size of each constant, field and axis.
        free_starts: whether starts are fitted even where the first snapshot could give them.
        glitches: the indices of the readings that are left out as glitches.
        withheld: the indices of the readings that are kept from a search, for a test.
        priors: by a constant's name, with its index or without.
    """

    experiment: Experiment
    runs: tuple[Trajectory, ...]
    table: ReadingTable
    settings: tuple[RunSetting, ...]
    starts: tuple[dict[str, measured_conditions.InitialState], ...]
    drives: tuple[dict[str, int], ...]
    used: Bool[np.ndarray, " reading"]
    instrument: Instrument
    sizes: dict[str, float]
    free_starts: bool
    glitches: tuple[int, ...] = ()
    withheld: tuple[int, ...] = ()
    priors: Mapping[str, Prior] = field(default_factory=dict)

    @staticmethod
    def of(
        experiment: Experiment,
        runs: Sequence[Trajectory],
        table: ReadingTable,
        free_starts: bool = False,
    ) -> "InverseProblem":
        axes, inputs = (
            experiment.names.axes,
            dict(zip(experiment.names.inputs, experiment.labels.inputs, strict=True)),
        )
        sizes = _scales(experiment, runs, table)
        sizes |= natural_sizes(experiment, sizes)
        driving, given = np.zeros((2, len(table)), bool)
        settings, starts, drives = [], [], list[dict[str, int]]()
        for number, run in enumerate(runs):
            time = run.times[0] if experiment.time is None else experiment.time
            if time > run.times[0]:
                raise fault(
                    "initial",
                    f"holds at t = {time:g}, but the readings begin at {run.times[0]:g}. Leave the "
                    f"earlier ones out with --data.select t={time:g}:. Or, if the experiment "
                    "began sooner, give that time, and write a later pulse with step(t)",
                    f"u = 0 at t = {run.times[0]:g}",
                )
            signals = {
                n: measured_conditions.input_signal(run.inputs[own], len(axes))
                for n, own in inputs.items()
            }
            drives.append({})
            for c in (c for c in experiment.conditions if c.kind == "driven"):
                signals[drive_name(c)], rows = measured_conditions.drive(
                    table, experiment, c, number
                )
                drives[-1][drive_name(c)] = int(table.columns[rows][0])
                driving |= rows
            starts.append(measured_conditions.starts(table, experiment, number, free_starts))
            for start in (start for start in starts[-1].values() if not start.fitted):
                given |= table.at_start() & (table.runs == number) & (table.columns == start.column)
            knots = {name: start.profile.knots for name, start in starts[-1].items()}
            fields = {name: sizes[name] for name in experiment.equations}
            settings.append(RunSetting(float(time), signals, knots, fields))
        # A fitted start needs the first reading of a driving probe, which alone shows its end.
        first = table.at_start() & (experiment.time is None)
        used = ~(driving & ~first | given)
        if not used.any():
            raise fault("boundary", "drives the ends with all the readings, and leaves none to fit")
        # A start from the readings takes its level and its scale from the first snapshot.
        held = np.array([driving, first])
        instrument = Instrument.of(experiment, table, used, held)
        return InverseProblem(
            experiment,
            tuple(runs),
            table,
            tuple(settings),
            tuple(starts),
            tuple(drives),
            used,
            instrument,
            sizes,
            free_starts,
        )

    def without(self, readings: Bool[np.ndarray, " reading"]) -> "InverseProblem":
        found = (*self.glitches, *np.flatnonzero(readings).tolist())
        return replace(self, used=self.used & ~readings, glitches=found)

    def withholding(self, readings: Bool[np.ndarray, " reading"]) -> "InverseProblem":
        return replace(
            self, used=self.used & ~readings, withheld=(*np.flatnonzero(readings).tolist(),)
        )

    @cached_property
    def unknowns(self) -> Unknowns:
        experiment, indices = self.experiment, tuple(dict[str, np.ndarray]() for _ in self.runs)
        names, stems, rows, guesses = (
            list[str](),
            list[str](),
            list[tuple[float, ...]](),
            list[float](),
        )
        for p in (p for p in experiment.parameters if p.index not in INSTRUMENT):
            for number, own in enumerate(indices):
                own[p.name] = np.array(len(rows) + number * bool(p.index))
            low, high = p.bounds
            low = max(low, 0) if high > 0 and is_even(experiment, p.name) else low
            signed = 0 in p.bounds or keeps_sign(experiment, p.name)
            count = len(self.runs) if p.index else 1
            names += [f"{p.name}[{number}]" if p.index else p.name for number in range(count)]
            stems += [p.name] * count
            rows += [(self.sizes[p.name], low, high, signed)] * count
        for own, starts, run in zip(indices, self.starts, self.runs, strict=True):
            for name, start in ((n, start) for n, start in starts.items() if start.fitted):
                values, size = start.profile.values, self.table.ranges[start.column]
                if name not in experiment.equations:  # a wave may turn within a few snapshots
                    spacing = np.ptp(run.times) / len(run.times) or 1
                    size = self.sizes[name.removesuffix("_t")] / spacing
                own[start_name(name)] = len(rows) + np.arange(values.size).reshape(values.shape)
                rows += [(size, -math.inf, math.inf, False)] * values.size
                guesses += values.ravel().tolist()
        table = np.array(rows, float).reshape(-1, 4).T
        return Unknowns(
            tuple(names),
            tuple(stems),
            indices,
            table[0],
            table[1:3],
            table[3] > 0,
            np.array(guesses),
            tuple(
                self.priors.get(name, self.priors.get(stem, NO_PRIOR))
                for name, stem in zip(names, stems, strict=True)
            ),
        )

    def member(self, run: int, values: np.ndarray) -> dict[str, np.ndarray]:
        """The members of a run, for values (member, unknown)."""
        starts = self.starts[run].items()
        given = {start_name(name): s.profile.values[None] for name, s in starts if not s.fitted}
        return given | {key: values[:, own] for key, own in self.unknowns.indices[run].items()}

    def first_mesh(self, values: np.ndarray) -> Mesh:
        constants = {
            key: values[own] for key, own in self.unknowns.indices[0].items() if not own.ndim
        }
        return first_mesh(
            self.experiment, constants, self.settings, [s.places for s in self.table.series]
        )


def _scales(
    experiment: Experiment, runs: Sequence[Trajectory], table: ReadingTable
) -> dict[str, float]:
    """The typical sizes of time, the axes, the inputs and the columns, by name."""
    begins = (run.times[0] if experiment.time is None else experiment.time for run in runs)
    scales = {
        TIME.name: max(run.times[-1] - begin for run, begin in zip(runs, begins, strict=True))
    }
    for axis in experiment.names.axes:
        ends = (experiment.place((axis, side)) for side in (LOWER, UPPER))
        places = [float(end) for end in ends if end is not None and end.is_Number and end.is_finite]
        places += [
            *experiment.extents.get(axis, ()),
            *(s[axis] for s in experiment.stations.values() if axis in s),
        ]
        scales[axis] = float(np.ptp(places or [0]) or abs(np.max(places or [0])))
    for axis, length in zip(
        experiment.extents, measured_conditions.feature_lengths(table, experiment), strict=False
    ):
        scales[axis] = min(scales[axis], length)
    for name, own in zip(experiment.names.inputs, experiment.labels.inputs, strict=True):
        scales[name] = max(np.nanmax(abs(run.inputs[own].values)) for run in runs)
    for number, column in enumerate(experiment.labels.fields):
        scales[column_key(column)] = abs(
            table.values[(table.columns == number) & (table.sides == 0)]
        ).max()
    return {name: float(scale) or 1.0 for name, scale in scales.items()}
