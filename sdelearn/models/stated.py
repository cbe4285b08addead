"""A fitted experiment. It forecasts what its instruments would read, with no offset or gain."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit
from sympy import Expr
from torch import Tensor

from sdelearn.calibration.analysis import FitAnalysis
from sdelearn.calibration.result import Result
from sdelearn.discretisation.mesh import Mesh
from sdelearn.discretisation.places import Places
from sdelearn.discretisation.prediction import TOLERANCE, predict, read
from sdelearn.discretisation.solution import solve
from sdelearn.discretisation.system import start_name
from sdelearn.dynamics.equation import Equation
from sdelearn.errors import InputError
from sdelearn.estimation.readings.table import station
from sdelearn.experiment.structure import structure_of
from sdelearn.models.base import LearnedModel
from sdelearn.models.constants import read_constants
from sdelearn.models.differentiable.batch import BatchRequest
from sdelearn.models.differentiable.stated import evolve_members
from sdelearn.models.forecast_request import ForecastRequest, check_coverage, last_snapshot, warn
from sdelearn.models.probes import bridged_snapshot, on_probes
from sdelearn.models.rerun import (
    ROUGH,
    Rerun,
    driven_ends,
    explained,
    rerun,
    warn_if_held,
    warn_if_rough,
)
from sdelearn.models.stated_equation import equation_of, row_name
from sdelearn.models.storage import pack_result
from sdelearn.observations.types import Labels, Trajectory

if TYPE_CHECKING:
    from pandas import DataFrame

    from sdelearn.models.where import Rows

_ACCURACY = 0.01  # the error of a forecast, as a share of the fit's residuals
_SETTLED = 1e-5  # of the range: a finer tolerance would let a finite difference change the mesh
_SHARP = 3e-3  # the tolerance with a sharp edge, where a finer one takes minutes for a gradient
_DRAWS = 24  # of the noise in a start, for a forecast's band
_SMALL = 1e-4  # the share of an error by which a value is perturbed, so the response is linear

Wanted = dict[str, tuple[Expr, Places]]


@dataclass(frozen=True, repr=False)
class StatedModel(LearnedModel):
    result: Result

    def __repr__(self) -> str:
        return f"<LearnedModel: a stated experiment for {', '.join(self.labels.fields)}>"

    @property
    def labels(self) -> Labels:  # type: ignore[override]
        return self.result.labels

    @property
    def kind(self) -> str:
        return "operator"

    def equation(self) -> Equation:
        return equation_of(self.result)

    def _packed(self) -> dict[str, Any]:
        return {"experiment": pack_result(self.result)}

    def _analysis(self) -> FitAnalysis:
        if not self.result.runs:
            raise InputError("This model was stored without its samples. Fit it again.")
        return self._cached_analysis

    @cached_property
    def _cached_analysis(self) -> FitAnalysis:
        return FitAnalysis(self.result)

    def _simulate(self, rows: "Rows", constants: Any) -> "DataFrame":
        result, analysis = self.result, self._analysis()
        changed = read_constants(constants, {n: row_name(result, n) for n in result.constants})
        design = rows.within(len(result.runs))
        if not result.verdict.found:
            warn(f"{result.verdict} Do not rely on what this model forecasts.")
        warn_if_held(analysis.problem, design)
        with explained():
            simulation, reach = analysis.simulate(design, changed)
        warn_if_rough(simulation.error, self._tolerance)
        own = simulation.readings
        return rows.with_columns(model=own, low=own - reach, high=own + reach)

    @property
    def _ends(self) -> list[tuple[int, int]]:
        experiment = self.result.experiment
        axes = enumerate(experiment.names.axes[: len(self.labels.axes)])
        return [(n, side) for n, axis in axes for side in (0, 1) if axis not in experiment.periods]

    def _request_within(self, run: Trajectory, times: np.ndarray) -> ForecastRequest:
        """The request for a run. A whole record begins at the stated start, if there is one."""
        experiment = self.result.experiment
        stated = experiment.time is not None and len(run.times) > 1
        with_rate = bool(experiment.names.second_order) and not stated
        run = on_probes(run)
        step = 0 if stated else last_snapshot(run, times[0], self.labels)
        request = ForecastRequest.within(
            run, step, times, self.labels, driven_ends(experiment), with_rate
        )
        values = {} if stated else bridged_snapshot(run, step)
        points = request.start.points
        if stated and points is not None:
            points = np.unique(run.samples()[1], axis=0)[None]
        return replace(request, start=replace(request.start, values=values, points=points))

    def _evolve(self, request: ForecastRequest, where: Trajectory) -> dict[str, np.ndarray]:
        wanted = self._wanted(request, where, self._readings)
        return _shaped(self._predicted(self._rerun(request), wanted)[0], request, where)

    def _evolve_batch(self, batch: BatchRequest) -> dict[str, Tensor]:
        request, ranges = batch.first(), self.result.input_ranges
        wanted = self._wanted(request, batch.where, self._readings)
        run, tolerance = self._rerun(request, batch.coverage()), max(self._tolerance, _SETTLED)
        if structure_of(run.experiment).degenerate:
            tolerance = max(tolerance, _SHARP)
        sizes = {name: max(map(abs, own)) for name, own in ranges.items()}

        def mesh_for(one: Rerun) -> Mesh:
            return self._predicted(one, wanted, tolerance)[1]

        readings = evolve_members(batch, run, wanted, sizes, mesh_for)
        shape = (-1,) if batch.where.grid is None else tuple(map(len, batch.where.grid))
        return {n: own.reshape(batch.size, len(batch.times), *shape) for n, own in readings.items()}

    def _rate(self, request: ForecastRequest) -> dict[str, np.ndarray]:
        experiment = self.result.experiment
        gauges = {field: experiment.gauge(field) for field in experiment.names.fields}
        sides = {gauge[0]: experiment.equations[field] for field, gauge in gauges.items() if gauge}
        if not sides:
            raise InputError("This model's readings are no values of a field. See equation().rhs.")
        wanted = self._wanted(request, request.start, sides)
        return _shaped(
            self._predicted(self._rerun(request), wanted, ROUGH / 10)[0], request, request.start
        )

    def _band(
        self, request: ForecastRequest, where: Trajectory, level: float, noise: bool
    ) -> list[dict[str, np.ndarray]]:
        """The band from the constants' errors, the noise in the start, and the fit's misfit."""
        result, run, wanted = (
            self.result,
            self._rerun(request),
            self._wanted(request, where, self._readings),
        )
        centre, mesh = self._predicted(run, wanted)
        effects = self._effects(run, mesh, wanted)
        freedom = min(
            (one.freedom for one in result.estimates[: len(result.covariance)]), default=np.inf
        )
        extra = dict(
            zip(self.labels.fields, result.levels if noise else result.misfits, strict=True)
        )
        reach = {
            name: stdtrit(freedom, (1 + level) / 2)
            * np.sqrt(sum(np.square(e[name]).sum(0) for e in effects) + extra[name] ** 2)
            for name in centre
        }
        return [
            _shaped({n: centre[n] + sign * reach[n] for n in centre}, request, where)
            for sign in (-1, 1)
        ]

    @property
    def _readings(self) -> dict[str, Expr]:
        experiment = self.result.experiment
        return {name: experiment.neutralised(own) for name, own in experiment.observed.items()}

    @property
    def _tolerance(self) -> float:
        return float(max(TOLERANCE, _ACCURACY * min(self.result.levels / self.result.ranges)))

    def _rerun(self, request: ForecastRequest, covered: ForecastRequest | None = None) -> Rerun:
        if not self.result.verdict.found:
            warn(f"{self.result.verdict} Do not rely on what this model forecasts.")
        check_coverage(covered or request, self.result.input_ranges)
        return rerun(self.result, request)

    def _wanted(
        self, request: ForecastRequest, where: Trajectory, formulas: Mapping[str, Expr]
    ) -> Wanted:
        times, points = np.unique(request.times), where.select(slice(1)).samples()[1]
        experiment = self.result.experiment
        return {
            name: (
                own,
                Places.everywhere(times, points if self.labels.axes else station(experiment, name)),
            )
            for name, own in formulas.items()
        }

    def _predicted(
        self, run: Rerun, wanted: Wanted, tolerance: float = 0.0
    ) -> tuple[dict[str, np.ndarray], Mesh]:
        tolerance = tolerance or self._tolerance
        with explained():
            values, mesh, error = predict(
                run.experiment, run.setting, run.member, wanted, tolerance
            )
        warn_if_rough(error, tolerance)
        return values, mesh

    def _effects(self, run: Rerun, mesh: Mesh, wanted: Wanted) -> list[dict[str, np.ndarray]]:
        """Independent changes of the readings (change, reading), whose squares add up."""
        result, times = self.result, next(iter(wanted.values()))[1].times

        def solved(members: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            with explained():
                return read(
                    solve(run.experiment, run.setting, mesh, {**run.member, **members}, times),
                    wanted,
                )

        stems = {row: name for name, row in run.rows.items()}
        names = {n: stems[one.name] for n, one in enumerate(result.estimates) if one.name in stems}
        own = list(names)
        errors, base = np.sqrt(result.covariance.diagonal()[own]), solved({})
        steps = _SMALL * np.minimum(errors, [abs(run.member[names[n]][0]) or np.inf for n in own])
        moved = [
            solved({names[n]: run.member[names[n]] + step})
            for n, step in zip(own, steps, strict=True)
        ]
        values, vectors = np.linalg.eigh(
            result.covariance[np.ix_(own, own)] / np.outer(errors, errors)
        )
        root = (vectors * np.sqrt(values.clip(0))).T * errors / steps
        effects = [
            {
                n: root @ np.reshape([m[n] - base[n] for m in moved], (len(own), base[n].size))
                for n in base
            }
        ]
        rng = np.random.default_rng(0)
        for name, (profile, level) in run.noisy_starts.items():
            noise = level * np.concatenate([0 * profile.values[None], profile.noise(rng, _DRAWS)])
            drawn = solved({start_name(name): profile.values + _SMALL * noise})
            effects.append({n: (v[1:] - v[0]) / _SMALL / np.sqrt(_DRAWS) for n, v in drawn.items()})
        return effects


def _shaped(
    values: dict[str, np.ndarray], request: ForecastRequest, where: Trajectory
) -> dict[str, np.ndarray]:
    order = np.unique(request.times, return_inverse=True)[1]
    shape = (-1,) if where.grid is None else tuple(map(len, where.grid))
    return {name: own.reshape(order.max() + 1, *shape)[order] for name, own in values.items()}
