"""Choosing the conditions that a statement leaves out."""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from sdelearn import deadline
from sdelearn.calibration.accuracy import Settled, settle
from sdelearn.calibration.ends import gaps, rings
from sdelearn.calibration.variants import begun, carried, restated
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
    texts = first_completion(partial, table)
    rounds = [
        [(n, text) for text in [*gap.options.values()][1:]]
        for n, gap in enumerate(gaps(partial, table))
    ]
    first = list(texts)
    # Noise in one driven end may hide that another is steady, so the first gets a second look.
    for turn, options in enumerate(
        [*rounds, *rounds[:1], [(-1, t) for t in rings(partial, table)]]
    ):
        if turn == len(rounds) > 0 and (texts == first or texts[0] != first[0]):
            continue
        best, least = None, 0.0
        for number, text in options:
            if deadline.passed():
                break
            own = [*texts[:number], text, *texts[number + 1 :]] if number >= 0 else [text]
            try:
                trial = carried(
                    settled.fit.objective,
                    restated(settled.fit.objective.problem, with_ends(partial, own)),
                    False,
                )
                if (
                    not best
                    and _needs_refit(settled.fit.objective, trial)
                    and _score(settled.regression, trial)[0] >= 0
                ):
                    trial = minimise(trial.on(trial.mesh), 1).objective
            except (DivergenceError, InputError):
                continue
            score, margin = _score(settled.regression, trial)
            if score < least - margin * (best is not None):
                best, least = (trial, own), score
        if best:
            texts = best[1]
            settled = yield from settle(begun(best[0].on(best[0].mesh)))
    return settled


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
