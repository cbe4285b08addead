"""The output error of a stated experiment: its solution's readings, less those that were made."""

import copy
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float
from sympy import Symbol

from sdelearn.discretisation.formulas import pointwise
from sdelearn.discretisation.mesh import Mesh
from sdelearn.discretisation.solution import Solution, solve
from sdelearn.discretisation.system import Members
from sdelearn.errors import DivergenceError
from sdelearn.estimation.evidence import Quadratic
from sdelearn.estimation.objective import NEGLIGIBLE, Objective
from sdelearn.estimation.readings.instrument import Projection
from sdelearn.estimation.readings.noise import Residuals
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.estimation.readings.table import Series
from sdelearn.experiment.structure import structure_of
from sdelearn.observations.limits import check_memory

Sampled = dict[Any, np.ndarray]
"""The values (member, reading) of a formula's leaves, except the instrument's constants."""

_MOST_INNER_STEPS = 20  # Gauss–Newton steps on the instrument's constants
_SMALLER = "State the start with --model.initial, or take a part with --data.select."


class Misfit(Objective):
    """The output error at one θ, on one mesh, with the instrument's constants at their best.

    Args:
        readout: starting values of the instrument's constants.
        linearised: whether sensitivities are solved for at once, which is cheaper than later.

    Raises:
        DivergenceError: if the experiment cannot be solved at this θ.
    """

    def __init__(
        self,
        problem: InverseProblem,
        mesh: Mesh,
        values: np.ndarray,
        readout: np.ndarray | None = None,
        linearised: bool = True,
    ) -> None:
        what = f"The slopes of {len(problem.table):,} readings in {len(values):,} unknowns"
        check_memory(8 * len(problem.table) * len(values) * linearised, what, _SMALLER)
        self.problem, self.mesh, self.values = problem, mesh, values
        self._changes = problem.unknowns.differences(values)
        self.solutions: list[Solution] = []
        self._sampled: list[Sampled] = []
        self._moved: list[np.ndarray] = []  # the unknowns that each run's further members change
        self._linearised, self._keeps_signs = linearised, False
        for run in range(len(problem.runs)):
            moved = self._unknowns_of(run, geometric=False)[: None if linearised else 0]
            solution, sampled = self._solved(run, problem.member(run, self._members(moved)))
            self.solutions.append(replace(solution, states=solution.states[:1].copy()))
            self._sampled += sampled
            self._moved.append(moved)
        instrument = problem.instrument
        self.readout = np.where(
            instrument.free, instrument.neutral if readout is None else readout, instrument.neutral
        )
        self._settle_readout()

    @property
    def parameters(self) -> np.ndarray:
        return self.values

    @property
    def constants(self) -> dict[str, float]:
        """The constants that a solve depends on, by name."""
        return dict(zip(self.problem.unknowns.names, self.values.tolist(), strict=False))

    @cached_property
    def deviance(self) -> float:
        return self.residuals.deviance + float(
            np.square(self.problem.unknowns.prior(self.values)[0]).sum()
        )

    @cached_property
    def jacobian(self) -> Float[np.ndarray, "reading unknown"]:
        """The Jacobian of `residuals.values`, with the instrument's constants held."""
        problem = self.problem
        if not self._linearised:
            return Misfit(problem, self.mesh, self.values, self.readout).jacobian
        columns = np.zeros((len(self.values), len(problem.table)))
        for series, sampled in zip(problem.table.series, self._sampled, strict=True):
            own = self._read(series, sampled)
            columns[self._moved[series.run][: len(own) - 1], series.rows] = own[1:] - own[0]
        for run in range(len(problem.runs)):
            for unknown in self._unknowns_of(run, geometric=True):
                members = problem.member(run, self._members(unknown[None])[1:])
                for series, own in self.readings(run, members):
                    columns[unknown, series.rows] = own[0] - self.model[series.rows]
        columns[:, ~problem.used] = 0
        columns *= self.residuals.weights
        columns /= self._changes[:, None]
        if not np.isfinite(columns).all():
            raise DivergenceError("The readings' derivatives are not finite.")
        self._sampled = []  # as large as the result, and of no further use
        return np.asarray(columns.T)

    @cached_property
    def quadratic(self) -> Quadratic:
        slopes, misses = self.projection.without(self.jacobian), self.residuals.values
        prior, stiffness = self.problem.unknowns.prior(self.values)
        gradient, curvature = slopes.T @ misses + stiffness * prior, slopes.T @ slopes
        count = int(self.problem.used.sum())
        return Quadratic(
            float(misses @ misses), gradient, curvature + np.diag(stiffness**2), math.inf, count
        )

    @property
    def room(self) -> np.ndarray:
        return self.problem.unknowns.room(self.values, self._keeps_signs)

    def keeping_signs(self, keeps: bool) -> Self:
        """A copy whose steps keep the sign of every constant if `keeps`, and else need not."""
        other = copy.copy(self)
        other._keeps_signs = keeps
        return other

    @property
    def least_damping(self) -> np.ndarray:
        """A damping that prevents a change by a factor e unless the readings would notice it."""
        return NEGLIGIBLE / self.problem.unknowns.lengths(self.values) ** 2

    def moved(self, step: np.ndarray) -> Self | None:
        """The misfit after `step`, or a shorter one if that gains far less than predicted."""
        promised = self.quadratic.least - self.quadratic(step)
        # Solves that adapt are slightly rough, which must not stop the last, short steps.
        tolerance = self._redundancy * (promised < self._redundancy)
        best, least = None, self.deviance + tolerance
        for share in (1, 0.4):
            values = self.problem.unknowns.moved(self.values, share * step)
            with suppress(DivergenceError):
                moved = type(self)(self.problem, self.mesh, values, self.readout)
                if moved.deviance < least:
                    best, least = moved.keeping_signs(self._keeps_signs), moved.deviance
            if least < self.deviance + tolerance - promised / 4:
                break
        return best

    def is_minimum(self, gain: float, before: Self | None) -> bool:
        """Whether the gain is negligible, or within a standard error once steps have stalled."""
        stalled = before is not None and self.deviance >= before.deviance
        return gain < (1 if stalled else NEGLIGIBLE) * self._redundancy

    @cached_property
    def _redundancy(self) -> float:
        """Roughly how many neighbouring readings are worth one independent one."""
        own = self.residuals.values[self.problem.used]
        rho = np.clip(own[1:] @ own[:-1] / (own @ own + np.finfo(float).tiny), 0, 0.9)
        return float((1 + rho) / (1 - rho))

    def on(self, mesh: Mesh, linearised: bool = True) -> "Misfit":
        return Misfit(self.problem, mesh, self.values, self.readout, linearised)

    def readings(self, run: int, members: Members) -> list[tuple[Series, np.ndarray]]:
        """The readings (member, reading) of other members, with this readout."""
        own = [series for series in self.problem.table.series if series.run == run]
        return [
            (s, self._read(s, one))
            for s, one in zip(own, self._solved(run, members)[1], strict=True)
        ]

    def _unknowns_of(self, run: int, geometric: bool) -> np.ndarray:
        """Indices of a run's unknowns that do, or do not, move an end or a break.

        Each of those that do needs a solve of its own.
        """
        moving = structure_of(self.problem.experiment).geometric
        indices = self.problem.unknowns.indices[run].items()
        own = [index.ravel() for key, index in indices if (key in moving) == geometric]
        return np.concatenate([np.zeros(0, int), *own])

    def _members(self, moved: np.ndarray) -> Float[np.ndarray, "member unknown"]:
        members = np.tile(self.values, (1 + len(moved), 1))
        members[1 + np.arange(len(moved)), moved] += self._changes[moved]
        return members

    def _solved(self, run: int, members: Members) -> tuple[Solution, list[Sampled]]:
        problem, experiment = self.problem, self.problem.experiment
        constants = {name: own[:, None] for name, own in members.items() if own.ndim == 1}
        solution = solve(
            experiment, problem.settings[run], self.mesh, members, problem.runs[run].times
        )
        return solution, [
            constants | solution.sampled(experiment.observed[series.column], series.places)
            for series in problem.table.series
            if series.run == run
        ]

    def _read(self, series: Series, sampled: Mapping[Any, np.ndarray], by: str = "") -> np.ndarray:
        """A series' modelled readings (member, reading), or their derivative in the family `by`."""
        formula = self.problem.experiment.observed[series.column]
        own = self.problem.instrument.at_readings(self.readout, series.rows)
        values = pointwise(formula.diff(Symbol(by)) if by else formula, {**sampled, **own})
        return np.atleast_2d(values + np.zeros(series.rows.stop - series.rows.start))

    def _settle_readout(self) -> None:
        """Fit the instrument's constants by Gauss–Newton; one step solves offsets or gains."""
        table, instrument, used = self.problem.table, self.problem.instrument, self.problem.used
        firsts = [{k: v[:1] if v.ndim > 1 else v for k, v in own.items()} for own in self._sampled]

        def read(by: str = "") -> np.ndarray:
            pairs = zip(table.series, firsts, strict=True)
            return np.concatenate([self._read(series, own, by)[0] for series, own in pairs])

        for remaining in reversed(range(_MOST_INNER_STEPS)):
            self.model = read()
            if not np.square(self.model[used]).sum() < math.inf:
                raise DivergenceError("The readings have no finite value.")
            self.residuals = Residuals.of(table, self.model, used)
            slopes = np.array([read(by) for by in instrument.families]).reshape(-1, len(table))
            self.projection = Projection(
                instrument, np.where(used, slopes, 0) * self.residuals.weights
            )
            if not (instrument.free.any() and remaining):
                return
            better = self.readout - self.projection.coefficients(self.residuals.values)
            better = np.where(instrument.free, better.clip(*instrument.bounds), self.readout)
            if np.square(self.projection.matrix @ (better - self.readout)).sum() < NEGLIGIBLE**2:
                return
            self.readout = better
