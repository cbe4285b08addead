"""A stored fit, linearised again about its readings for later analysis."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy.special import stdtrit

from sdelearn.calibration.result import Result
from sdelearn.calibration.scores import misfit_to
from sdelearn.calibration.simulation import Design, Simulation
from sdelearn.calibration.variants import initial_fit, made_identifiable, with_starts
from sdelearn.discretisation.prediction import TOLERANCE
from sdelearn.dynamics.equation.estimates import Estimate
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.inference.derived import derived, read_derived
from sdelearn.inference.errors import Regression
from sdelearn.inference.planning import PlannedReadings, PredictedErrors

_ACCURACY = 0.01  # tolerance of simulations, relative to the residuals
_FOR_SLOPES = 1e-3  # relative tolerance of the solves that plan further readings


@dataclass(frozen=True, eq=False)
class FitAnalysis:
    """A stored result linearised anew about its constants, for bands, plans and comparisons."""

    result: Result

    @cached_property
    def regression(self) -> Regression:
        misfit = misfit_to(self.result, self.result.runs, own=True)
        return Regression(made_identifiable(initial_fit(misfit.on(misfit.mesh))).objective)

    @property
    def problem(self) -> InverseProblem:
        return self.regression.misfit.problem

    @cached_property
    def comparable(self) -> Misfit:
        """The misfit with its starts fitted where possible, on a mesh good to about 1 in χ²."""
        count = sum(own.size for run in self.result.runs for own in run.values.values())
        misfit = misfit_to(self.result, self.result.runs, own=True, accuracy=0.5 / math.sqrt(count))
        return made_identifiable(
            with_starts(initial_fit(misfit.on(misfit.mesh)), free=True)
        ).objective

    def simulate(
        self, design: Design, changed: Mapping[str, float]
    ) -> tuple[Simulation, Float[np.ndarray, "column row"]]:
        """The simulation at a design, and the half width of its 95% band.

        The constants that are `changed` count as exact.
        """
        result, regression = self.result, self.regression
        misfit, unknowns, instrument = (
            regression.misfit,
            self.problem.unknowns,
            self.problem.instrument,
        )
        values, constants = misfit.values.copy(), result.constants | dict(changed)
        values[: len(unknowns.names)] = [constants[name] for name in unknowns.names]
        readout = np.array([constants[name] for name in instrument.names])
        exact = [n for n, name in enumerate(unknowns.names) if name in changed]
        tolerance = max(TOLERANCE, _ACCURACY * min(result.levels / result.ranges))
        moved = np.setdiff1d(np.arange(len(values)), exact)
        simulation = Simulation(self.problem, values, readout, design, tolerance, moved)
        slopes = self._slopes(simulation, np.isin(instrument.names, [*changed]))
        axes = np.eye(len(regression.lengths))
        if any(one.confounded for one in result.estimates):
            # Errors are widened axis by axis, so use principal axes to keep what confounded
            # constants fix in combination.
            axes = np.linalg.eigh(regression.curvature)[1]
        errors, slopes = (
            regression.errors_in(axes.T * regression.lengths),
            slopes / regression.lengths @ axes,
        )
        variances = (
            (slopes @ errors.covariance * slopes).sum(1).clip(0).reshape(simulation.readings.shape)
        )
        freedom = min((e.freedom for e in result.estimates[: len(unknowns.names)]), default=np.inf)
        return simulation, stdtrit(freedom, 0.975) * np.sqrt(
            variances + result.misfits[:, None] ** 2
        )

    def further(self, design: Design) -> PlannedReadings:
        """The weighted slopes of new readings, one of each column at each row of a design."""
        result, misfit = self.result, self.regression.misfit
        moved = np.arange(len(misfit.values))
        simulation = Simulation(
            self.problem, misfit.values, misfit.readout, design, _FOR_SLOPES, moved
        )
        limits = [
            self.problem.experiment.censored.get(n, (-np.inf, np.inf)) for n in result.labels.fields
        ]
        low, high = np.transpose(limits)[:, :, None]
        seen = (low <= simulation.readings) & (simulation.readings <= high)
        weights = (seen / result.levels[:, None]).reshape(-1, 1)
        instrument, own = self.problem.instrument, simulation.instrument_slopes()
        # Very many constants of an instrument are not in the regression, and are fitted anew.
        new = np.r_[
            instrument.free & (not self.regression.is_joint),
            np.ones(own.shape[1] - len(instrument.free), bool),
        ]
        records = design.runs * (design.probes.max() + 1) + design.probes
        return PlannedReadings(
            weights * self._slopes(simulation),
            own[:, new].multiply(weights).tocsr(),
            (records * len(seen) + np.arange(len(seen))[:, None]).ravel(),
            np.tile(design.times, len(seen)),
        )

    @cached_property
    def predicted_errors(self) -> PredictedErrors:
        """What further readings would do to the error of each of the result's estimates."""
        result, regression = self.result, self.regression
        unknowns, instrument = self.problem.unknowns, self.problem.instrument
        names = [*unknowns.names, *instrument.names]
        values = np.array([result.constants[name] for name in names])
        formulas = {one.name: one for one in read_derived(result.derived)}
        free = np.flatnonzero(np.r_[[True] * len(unknowns.names), instrument.free])
        sums = np.zeros((len(result.estimates), len(regression.lengths)))
        for row, one in zip(sums, result.estimates, strict=True):
            formula = formulas[one.name] if one.derived else derived(one.name, one.name)
            row[regression.named] = formula.linearised(names, values)[1][
                free[: len(regression.named)]
            ]
        return PredictedErrors(regression, sums)

    def planned(self, further: PlannedReadings) -> list[Estimate]:
        """The estimates with the errors that further readings would leave.

        Their intervals are linear, and stop at 0 for a constant that keeps its sign.
        """
        unknowns, misfit = self.problem.unknowns, self.regression.misfit
        ends = dict(
            zip(unknowns.names, map(tuple, unknowns.ends(misfit.values).T.tolist()), strict=False)
        )
        return [
            replace(
                e,
                stderr=(e.stderr or 0) * float(factor),
                limits=None,
                bounds=ends.get(e.name, e.bounds),
            )
            for e, factor in zip(
                self.result.estimates, self.predicted_errors.factors(further), strict=True
            )
        ]

    def _slopes(self, simulation: Simulation, exact: np.ndarray | bool = False) -> np.ndarray:
        """The Jacobian of the flattened readings in the unknowns of the regression."""
        slopes = simulation.slopes.reshape(simulation.readings.size, -1)
        free = self.problem.instrument.free
        if not (self.regression.is_joint and free.any()):
            return slopes
        own = simulation.instrument_slopes()[:, np.flatnonzero(free)].toarray()
        return np.asarray(np.c_[slopes, own * np.logical_not(exact | ~free)[free]])
