"""Simulated readings of an experiment at any times and places, with their derivatives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from sympy import Symbol

from sdelearn.discretisation.formulas import pointwise
from sdelearn.discretisation.places import Places
from sdelearn.discretisation.prediction import predict
from sdelearn.discretisation.solution import solve
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.readings.measured_conditions import input_signal
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.estimation.readings.table import station
from sdelearn.experiment.formulas import names_in
from sdelearn.experiment.structure import structure_of
from sdelearn.observations.limits import SMALLER_FORECAST, check_memory
from sdelearn.observations.types import Input


@dataclass(frozen=True, eq=False)
class Design:
    """Where samples are taken, in any order.

    Attributes:
        inputs: by run index, inputs that replace the run's own.
    """

    runs: Int[np.ndarray, " row"]
    times: Float[np.ndarray, " row"]
    positions: Float[np.ndarray, "row axis"]
    inputs: Mapping[int, Mapping[str, Input]] = field(default_factory=dict)

    @cached_property
    def probes(self) -> Int[np.ndarray, " row"]:
        if not self.positions.size:
            return np.zeros(len(self.times), int)
        return np.unique(self.positions, axis=0, return_inverse=True)[1].ravel()


class Simulation:
    """A problem's columns at the rows of a design, on a mesh that is fine enough for them.

    Args:
        readout: the instrument's constants. A probe or a snapshot that is new has neutral ones.
        moved: the unknowns whose slopes are wanted.

    Attributes:
        readings, slopes: (column, row) and (column, row, unknown).
        error: the discretisation error, relative to the range of the readings.
    """

    def __init__(
        self,
        problem: InverseProblem,
        values: np.ndarray,
        readout: np.ndarray,
        design: Design,
        tolerance: float,
        moved: np.ndarray | None = None,
    ) -> None:
        self.problem, self.design, self.error = problem, design, 0.0
        self._values, instrument = values, problem.instrument
        self._moved = np.zeros(0, int) if moved is None else moved
        shape = (len(problem.experiment.observed), len(design.times))
        check_memory(
            8 * math.prod(shape) * (2 + 2 * len(values)), "The simulation", SMALLER_FORECAST
        )
        self._owners = [self._constants_at_rows(n) for n in range(len(instrument.families))]
        self._readout = {
            family: np.where(own < 0, problem.experiment.neutral(family), readout[own.clip(0)])
            for family, own in zip(instrument.families, self._owners, strict=True)
        }
        self.readings, self.slopes = np.zeros(shape), np.zeros((*shape, len(values)))
        self._by_family = np.zeros((len(instrument.families), *shape))
        for run in np.unique(design.runs).tolist():
            self._solve(run, np.flatnonzero(design.runs == run), tolerance)
        if not (np.isfinite(self.readings).all() and np.isfinite(self.slopes).all()):
            raise DivergenceError("The readings have no finite value.")

    def instrument_slopes(self) -> sparse.csr_array:
        """The flattened readings' derivatives by the instrument's constants, then by new ones."""
        count, size = len(self.problem.instrument.names), self.readings.size
        columns = np.zeros(self._by_family.shape, int)
        for number, own in enumerate(self._owners):
            columns[number] = np.where(own < 0, count - 1 - own, own)
            count += max(-own.min(), 0)
        rows = np.tile(np.arange(size), len(columns))
        return sparse.csr_array((self._by_family.ravel(), (rows, columns.ravel())), (size, count))

    def _constants_at_rows(self, family: int) -> Int[np.ndarray, " row"]:
        """The number of each row's constant; or −1, −2, … for those that the fit lacks."""
        problem, design, table = self.problem, self.design, self.problem.table
        name = problem.instrument.families[family]
        acts = np.array([name in names_in(f) for f in problem.experiment.observed.values()])
        if any(p.name == name and p.index == "probe" for p in problem.experiment.parameters):
            old, new = table.positions[table.probes], design.positions
        else:
            old, new = table.clock[table.snapshots], np.c_[design.runs, design.times]
        keys = np.r_[old[acts[table.columns]], new]
        keys = np.c_[
            (keys / (abs(keys).max(0) + np.finfo(float).tiny)).round(9), np.zeros(len(keys))
        ]
        distinct, numbers = np.unique(keys, axis=0, return_inverse=True)
        numbers, constants = numbers.ravel(), np.full(len(distinct), -1)
        constants[numbers[: -len(new)]] = problem.instrument.indices[family, acts[table.columns]]
        constants[constants < 0] = -1 - np.arange((constants < 0).sum())
        return np.asarray(constants[numbers[-len(new) :]])

    def _solve(self, run: int, rows: np.ndarray, tolerance: float) -> None:
        problem, design, values = self.problem, self.design, self._values
        experiment, setting = problem.experiment, problem.settings[run]
        symbols = dict(zip(experiment.labels.inputs, experiment.names.inputs, strict=True))
        given, axes = design.inputs.get(run, {}).items(), len(experiment.names.axes)
        signals = {symbols[name]: input_signal(own, axes) for name, own in given}
        setting = replace(setting, signals=setting.signals | signals)
        times, snapshots = np.unique(design.times[rows], return_inverse=True)
        if times[0] < setting.time:
            raise InputError(
                f"The experiment starts at t = {setting.time:g}, but a sample is wanted at "
                f"{times[0]:g}. Begin there or later."
            )
        _, first, probes = np.unique(design.probes[rows], return_index=True, return_inverse=True)
        points = design.positions[rows[first]]
        places = {
            name: Places(
                times, points if points.size else station(experiment, name), snapshots, probes
            )
            for name in experiment.observed
        }
        wanted = {n: (experiment.neutralised(f), places[n]) for n, f in experiment.observed.items()}
        member = problem.member(run, values[None])
        ranges = dict(zip(experiment.observed, problem.table.ranges, strict=True))
        _, mesh, error = predict(experiment, setting, member, wanted, tolerance, ranges)
        self.error = max(self.error, error)

        def read(members: np.ndarray, by: tuple[str, ...] = ()) -> np.ndarray:
            """(formula or its derivative, column, member, row)."""
            own = problem.member(run, members)
            solution = solve(experiment, setting, mesh, own, times)
            known = {name: one[:, None] for name, one in own.items() if one.ndim == 1}
            known |= {family: one[rows] for family, one in self._readout.items()}
            found = np.zeros((1 + len(by), len(places), len(members), len(rows)))
            for n, (name, formula) in enumerate(experiment.observed.items()):
                sampled = known | solution.sampled(formula, places[name])
                for m, one in enumerate([formula, *(formula.diff(Symbol(b)) for b in by)]):
                    found[m, n] = pointwise(one, sampled)
            return found

        # Unknowns that move an end or a break each need a solve of their own.
        steps, geometric = problem.unknowns.differences(values), structure_of(experiment).geometric
        indices = problem.unknowns.indices[run].items()
        together, apart = (
            np.intersect1d(
                self._moved, [n for k, own in indices if (k in geometric) == kind for n in own.flat]
            ).astype(int)
            for kind in (False, True)
        )
        changes = np.diag(steps)
        found = read(np.r_[values[None], values + changes[together]], (*self._readout,))
        self.readings[:, rows], self._by_family[..., rows] = found[0, :, 0], found[1:, :, 0]
        moved = [
            *found[0, :, 1:].swapaxes(0, 1),
            *(read(values + changes[[n]])[0, :, 0] for n in apart),
        ]
        for unknown, own in zip([*together, *apart], moved, strict=True):
            self.slopes[:, rows, unknown] = (own - found[0, :, 0]) / steps[unknown]
