"""What a test of a stated experiment finds, for its figures and its report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit
from sympy import Symbol, oo

from sdelearn.calibration.scores import Rows, scores
from sdelearn.diagnostics.law import law_of
from sdelearn.discretisation.places import Places
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.models.stated import StatedModel
from sdelearn.plots import records
from sdelearn.plots.records import Convergence, ExperimentFindings, Readings, Snapshots
from sdelearn.plots.views import caption

_TICKS = (201, 48)  # of a solved field, on a line and on a plane
_SNAPSHOTS = (200, 4)  # times at which a solved field is drawn, on a line and on a plane

History = Sequence[tuple[float, dict[str, float]]]  # the loss and the constants after each step
Scored = tuple[Misfit, np.ndarray, Rows]  # a misfit, the model's readings, and the scored rows


@dataclass(frozen=True, eq=False)
class ExperimentDiagnosis:
    """The metrics and findings of a stated experiment, from its scored `parts` by split."""

    model: StatedModel
    parts: dict[str, Scored]
    history: History
    notes: Sequence[str]

    @cached_property
    def metrics(self) -> dict[str, float]:
        each = ((split, scores(*part)) for split, part in self.parts.items())
        return {f"{split}/{name}": value for split, own in each for name, value in own.items()}

    @property
    def is_refitted(self) -> bool:
        """Whether the final fit included the test readings, so that another fit predicts them."""
        return "train" in self.parts and self.parts["train"][0] is self.parts["test"][0]

    @cached_property
    def findings(self) -> ExperimentFindings:
        experiment, labels = self.model.result.experiment, self.model.labels
        names = experiment.names
        symbols = zip(
            (*names.axes, *names.inputs, "t"),
            (*(labels.axes or names.axes), *labels.inputs, labels.time),
            strict=True,
        )
        solved = self._solved()
        shown = {field for field in names.fields if experiment.gauge(field)} or {names.fields[0]}
        return ExperimentFindings(
            **vars(law_of(self.model.equation(), self.model.result.derived)),
            fields=labels.fields,
            notes=tuple(note.strip() for note in self.notes),
            symbols={symbol: name for symbol, name in symbols if symbol != name},
            metrics=self.metrics,
            readings=self._readings(),
            solution=tuple(own for name, own in solved.items() if name in shown),
            hidden=tuple(own for name, own in solved.items() if name not in shown),
            convergence=self._convergence(),
        )

    def _readings(self) -> tuple[Readings, ...]:
        """The readings of each run and column; test readings join the run that they continue."""
        labels = self.model.labels
        found: dict[tuple[int, bool, str], Readings] = {}
        for split, (misfit, _, scored) in self.parts.items():
            if split == "test" and self.is_refitted:
                continue
            problem, table = misfit.problem, misfit.problem.table
            role = np.where(
                problem.used,
                np.where(scored & (split == "test"), records.TEST, records.FITTED),
                records.GIVEN,
            )
            role[table.sides != 0] = records.CENSORED
            role[list(problem.glitches)] = records.GLITCH
            reach = self._reach(misfit) if split == "train" else np.full(len(table), np.nan)
            is_apart = split == "test" and bool(scored.all())
            for series in table.series:
                readings = Readings(
                    caption(series.column, labels),
                    series.run,
                    caption(labels.time, labels),
                    tuple(caption(axis, labels) for axis in labels.axes),
                    table.times[series.rows],
                    table.positions[table.probes[series.rows]],
                    *(own[series.rows] for own in (table.values, misfit.model, reach, role)),
                )
                if (key := (series.run, is_apart, series.column)) in found:
                    readings = Readings.joined([found[key], readings.select(scored[series.rows])])
                found[key] = readings
        return tuple(found[key] for key in sorted(found, key=lambda key: key[:2]))

    def _reach(self, misfit: Misfit) -> np.ndarray:
        """Half the width of each modelled reading's 95% band, from the constants' covariance."""
        result, weights = self.model.result, misfit.residuals.weights
        count = len(result.covariance)
        slopes = misfit.projection.without(misfit.jacobian)[:, :count]
        variances = ((slopes @ result.covariance) * slopes).sum(1).clip(0)
        freedom = min((one.freedom for one in result.estimates[:count]), default=np.inf)
        return np.asarray(
            stdtrit(freedom, 0.975) * np.sqrt(variances) / np.where(weights > 0, weights, np.nan)
        )

    def _solved(self) -> dict[str, Snapshots]:
        """The first run's solved fields, on a grid between its finite ends or outermost probes."""
        solution, labels = next(iter(self.parts.values()))[0].solutions[0], self.model.labels
        grid, experiment = solution.system.grid, solution.system.experiment
        if len(grid.axes) not in (1, 2):
            return {}
        ticks, readings = [], solution.time_grid.readings
        for axis, elements in grid.axes.items():
            ends = (experiment.place((axis, side)) for side in (0, 1))
            walls = elements.edges[[0, -1]][[place not in (oo, -oo) for place in ends]]
            known = np.r_[walls, experiment.extents.get(axis, ())]
            span = known if len(set(known)) > 1 else elements.edges
            ticks.append(np.linspace(span.min(), span.max(), _TICKS[len(grid.axes) - 1]))
        some = np.unique(np.linspace(0, len(readings) - 1, _SNAPSHOTS[len(ticks) - 1]).astype(int))
        members = {name: own[:1] for name, own in solution.members.items()}
        thinned = replace(
            solution,
            time_grid=replace(solution.time_grid, readings=readings[some]),
            states=solution.states[:, some],
            members=members,
        )
        points = np.stack(np.meshgrid(*ticks, indexing="ij"), -1).reshape(-1, len(ticks))
        places = Places.everywhere(readings[some], points)
        axes = tuple(caption(axis, labels) for axis in labels.axes or grid.axes)
        return {
            name: Snapshots(
                self._caption(name),
                caption(labels.time, labels),
                axes,
                places.times,
                tuple(ticks),
                thinned.sampled(Symbol(name), places)[name].reshape(len(some), *map(len, ticks)),
            )
            for name in experiment.names.fields
        }

    def _caption(self, field: str) -> str:
        """A field's name, with the unit of the column that measures it directly, if one does."""
        experiment = self.model.result.experiment
        column, _ = experiment.gauge(field) or ("", None)
        unit = self.model.labels.units.get(column)
        is_direct = unit and experiment.neutral_gauge(field) == Symbol(field)
        return f"{field} ({unit})" if is_direct else field

    def _convergence(self) -> Convergence | None:
        if len(self.history) < 2 or not (names := tuple(self.history[-1][1])):
            return None
        values = [[own.get(name, np.nan) for name in names] for _, own in self.history]
        return Convergence(names, np.array(values), np.array([loss for loss, _ in self.history]))
