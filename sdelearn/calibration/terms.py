"""Looking for a term that a stated law lacks."""

import itertools
import math
from collections.abc import Generator

from scipy.special import ndtri, stdtr

from sdelearn import deadline
from sdelearn.calibration.accuracy import Settled, quietly, settle
from sdelearn.calibration.variants import begun, carried, restated
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.experiment import Experiment, Statement
from sdelearn.inference.errors import Regression

_MOST_TERMS = 3


def with_further_terms(settled: Settled) -> Generator[Fit[Misfit], None, Settled]:
    """Add the term that the readings demand most, for as long as they demand one.

    A term must stand out from its own error bar, which allows for correlated residuals, by what
    BIC asks of a constant and of the choice among the candidates.
    """
    for _ in range(_MOST_TERMS):
        misfit = settled.fit.objective
        trials = _candidates(misfit.problem.experiment)
        least = math.log(len(settled.regression.rows)) + 2 * math.log(len(trials))
        gains = {}
        for statement, name in trials:
            if deadline.passed():
                break
            try:
                trial = carried(misfit, restated(misfit.problem, statement))
                step, curvature = begun(trial).step, trial.quadratic.curvature
                gains[trial, name] = step @ curvature @ step
            except (DivergenceError, InputError):
                continue
        if not gains or max(gains.values()) < least:
            break
        trial, name = max(gains, key=lambda key: gains[key])
        better = quietly(settle(begun(trial)))
        if not better.fit.converged or _evidence(better.regression, name) ** 2 < least:
            break
        settled = better
        yield settled.fit
    return settled


def _evidence(regression: Regression, name: str) -> float:
    """Of a constant that it is not 0, in standard deviations of a normal distribution."""
    number, errors = regression.misfit.problem.unknowns.names.index(name), regression.errors()
    ratio = abs(regression.misfit.values[number]) / errors.stderr[number]
    undetermined = regression.is_undetermined[number]
    return 0.0 if undetermined else float(-ndtri(stdtr(errors.freedom[number], -ratio)))


def _candidates(experiment: Experiment) -> list[tuple[Statement, str]]:
    """The statement with one more term, and the name of its constant.

    They leave the order of the law alone, since its conditions rest on that.
    """
    names, found = experiment.names, []
    taken = {*(p.name for p in experiment.parameters), *names.fields, *names.inputs}
    name = next(f"c{n}" for n in itertools.count(1) if f"c{n}" not in taken)
    for u in names.fields:
        terms = ["1", *experiment.components, *names.inputs, f"{u}^2", f"{u}^3"]
        terms += [f"{u}*{other}" for other in (*names.fields, *names.inputs) if other != u]
        for x in (axis for axis in names.axes if experiment.order(u, axis) == 2):
            terms += [f"{u}_{x}", f"{u}*{u}_{x}", f"d{x}({u}*{u}_{x})"]
        left = f"{u}_{'t' if experiment.top(u) == u else 'tt'}"
        found += [(experiment.statement.with_term(left, f"{name}*{term}"), name) for term in terms]
    return found
