"""The whole fit of a stated experiment, one step at a time."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from sdelearn import deadline
from sdelearn.calibration.accuracy import Settled, settle
from sdelearn.calibration.completion import complete, first_completion, with_ends
from sdelearn.calibration.starts import MOST_STEPS, minima
from sdelearn.calibration.terms import with_further_terms
from sdelearn.calibration.variants import begun, carried, with_starts
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.estimate import minimise
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import Problem
from sdelearn.estimation.readings.table import Table, extents_of
from sdelearn.experiment import Experiment, Statement
from sdelearn.experiment.reading import read_experiment
from sdelearn.inference.residuals import glitches, only_noise
from sdelearn.observations.types import Labels, Trajectory

_FAR_WORSE = 2  # times the residuals


@dataclass(frozen=True, eq=False)
class Calibration:
    """
    Attributes:
        settled: only once all is done; and even then its fit may not have converged.
        rivals: other minima.
    """

    fit: Fit[Misfit]
    settled: Settled | None = None
    rivals: tuple[Misfit, ...] = ()


def calibrate(
    statement: Statement,
    runs: Sequence[Trajectory],
    labels: Labels,
    further_terms: bool = False,
    resumed: Mapping[str, float] | None = None,
) -> Iterator[Calibration]:
    """Checks the statement at once. The iterator then gives the fit after each step of `estimate`.

    Args:
        resumed: the constants that an earlier fit had reached.
    """
    partial = read_experiment(statement, labels, extents_of(runs, labels))
    table = Table.of(runs, partial)
    whole = with_ends(partial, first_completion(partial, table))
    problem = Problem.of(read_experiment(whole, labels, partial.extents), runs, table)
    count = len(problem.unknowns) + problem.instrument.free.sum()
    if problem.used.sum() <= count:
        raise InputError(
            f"The experiment has {count} unknowns, but only {problem.used.sum()} readings to fit. "
            "State more of it, or add readings."
        )
    return _until_deadline(_steps(partial, problem, resumed or {}, further_terms))


def _steps(
    partial: Experiment, problem: Problem, resumed: Mapping[str, float], further_terms: bool
) -> Generator[Fit[Misfit], None, Calibration]:
    best, *others = yield from minima(problem, resumed)
    settled = yield from settle(with_starts(best, free=True))
    rivals = _rivals(settled, [fit.objective for fit in others])
    if rivals and rivals[0].deviance < settled.fit.objective.deviance:  # the mesh had misled
        rivals.append(settled.fit.objective)
        settled = yield from settle(begun(rivals.pop(0)))
    settled = yield from complete(partial, settled)
    settled = yield from _without_glitches(settled)
    if further_terms:
        settled = yield from with_further_terms(settled)
    given = with_starts(settled.fit, free=False)
    if given is not settled.fit and not only_noise(settled.regression):
        # A fitted start would bend to make up for what the law misses.
        settled = yield from settle(given, settled)
    return Calibration(settled.fit, settled, tuple(_rivals(settled, rivals)))


def _rivals(settled: Settled, others: Sequence[Misfit]) -> list[Misfit]:
    """The other minima that might fit as well, refitted in the same way, best first."""
    misfit, found = settled.fit.objective, []
    for other in others:
        if (other.residuals.levels < _FAR_WORSE * misfit.residuals.levels).all():
            with suppress(DivergenceError):
                moved = carried(other, misfit.problem, mesh=misfit.mesh)
                found.append(minimise(moved, MOST_STEPS).objective)
    apart = (one for one in found if misfit.problem.unknowns.are_apart(one.values, misfit.values))
    return sorted(apart, key=lambda one: one.deviance)


def _until_deadline(steps: Generator[Fit[Misfit], None, Calibration]) -> Iterator[Calibration]:
    with suppress(deadline.OutOfTimeError):
        while True:
            try:
                yield Calibration(next(steps))
            except StopIteration as stop:
                yield stop.value
                return


def _without_glitches(settled: Settled) -> Generator[Fit[Misfit], None, Settled]:
    for _ in range(3):
        misfit = settled.fit.objective
        if not (found := glitches(misfit)).any():
            break
        cleaned = Misfit(misfit.problem.without(found), misfit.mesh, misfit.values, misfit.readout)
        settled = yield from settle(begun(cleaned), settled)
    return settled
