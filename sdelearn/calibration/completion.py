"""Choosing the conditions that a statement leaves out."""

import math
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sdelearn import deadline
from sdelearn.calibration.accuracy import Settled, quietly, settle
from sdelearn.calibration.ends import gaps, rings
from sdelearn.calibration.starts import minima
from sdelearn.calibration.variants import begun, carried, restated
from sdelearn.discretisation.solution import IllPosedError
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.estimate import minimise
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.table import Table
from sdelearn.experiment import Experiment, Statement
from sdelearn.inference.errors import Regression
from sdelearn.inference.residuals import inflation


def with_ends(experiment: Experiment, texts: Sequence[str]) -> Statement:
    """Its statement, with these in place of whatever does not state a condition in full."""
    stated = [c.text for c in experiment.conditions]
    stated += [
        f"periodic in {a} from {p[0]:.10g} to {p[1]:.10g}"
        for a, p in experiment.periods.items()
        if p
    ]
    return replace(experiment.statement, boundary="; ".join([*stated, *texts]))


def first_completion(experiment: Experiment, table: Table) -> list[str]:
    return [next(iter(gap.options.values())) for gap in gaps(experiment, table)]


def complete(partial: Experiment, settled: Settled) -> Generator[Fit[Misfit], None, Settled]:
    """Go on from the fit of `first_completion`, and try the other options of each gap in turn.

    A condition replaces a driven end if it predicts that end's readings as well as the fit does the
    others, and those no worse. It replaces any other condition if it fits clearly better.
    """
    table = settled.fit.objective.problem.table
    own, first = gaps(partial, table), first_completion(partial, table)
    texts = list(first)
    # Noise in one driven end may hide that another is steady, so the first gets a second look.
    for turn, (number, gap) in enumerate([*enumerate(own), *enumerate(own[:1])]):
        if turn < len(own) or (texts != first and texts[0] == first[0]):
            others = [
                [*texts[:number], text, *texts[number + 1 :]] for text in gap.options.values()
            ]
            settled, texts = yield from _best(partial, settled, texts, others[1:])
    return (yield from _best(partial, settled, texts, [[one] for one in rings(partial, table)]))[0]


def _best(
    partial: Experiment, settled: Settled, texts: list[str], others: Sequence[list[str]]
) -> Generator[Fit[Misfit], None, tuple[Settled, list[str]]]:
    """Of the current conditions and some others. A later one must beat an earlier one clearly."""
    best, least = None, 0.0
    for own in others:
        with suppress(DivergenceError, InputError):
            deadline.check()
            trial = _trial(settled.regression, with_ends(partial, own), refit=best is None)
            score, margin = _score(settled.regression, trial)
            if score < least - margin * (best is not None):
                best, least, texts = trial, score, own
    if best:
        settled = yield from settle(begun(best.on(best.mesh)))
    return settled, texts


def _trial(current: Regression, statement: Statement, refit: bool) -> Misfit:
    """At the current constants, unless the conditions need others."""
    misfit = current.misfit
    problem = restated(misfit.problem, statement)
    try:
        trial = carried(misfit, problem, linearised=False)
    except IllPosedError:  # the field flows the other way
        return quietly(minima(problem, {}))[0].objective
    if refit and _needs_refit(misfit, trial) and _score(current, trial)[0] >= 0:
        return minimise(trial.on(trial.mesh), 1).objective
    return trial


def _needs_refit(current: Misfit, trial: Misfit) -> bool:
    """Whether it is a near miss, with readings that the current constants were not fitted to."""
    near = (trial.residuals.levels < 2 * current.residuals.levels).all()
    return bool(near and (trial.problem.used & ~current.problem.used).any())


def _score(current: Regression, trial: Misfit) -> tuple[float, float]:
    """The change in BIC that a refit would bring, and the cost of a constant."""
    misfit, rho = current.misfit, max(current.memory.correlation, 0)
    table, worth = misfit.problem.table, inflation(current)
    cost = math.log(max(len(current.rows) / worth, math.e**2))
    # The trial's residuals, in units of the current noise.
    misses = (
        trial.residuals.values * (trial.residuals.levels / misfit.residuals.levels)[table.columns]
    )
    common = np.where(trial.problem.used, misses, misfit.residuals.values)[current.rows]
    gradient = current.slopes.T @ common
    change = (
        common @ common
        - gradient @ current.inverse @ gradient
        - current.residuals @ current.residuals
    )
    extra = misses[trial.problem.used & ~misfit.problem.used]
    noise = len(current.rows) / current.freedom
    change += max(
        extra @ extra
        - noise * (len(extra) + 3 * math.sqrt(2 * len(extra) * (1 + rho) / (1 - rho))),
        0,
    )
    more = len(trial.values) - len(misfit.values)
    return float(change / (noise * worth) + cost * (more + (-1 if len(extra) else 1))), cost
