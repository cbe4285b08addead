"""The whole fit of a stated experiment, one step at a time."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from sdelearn import deadline
from sdelearn.calibration.accuracy import Settled, quietly, settle
from sdelearn.calibration.completion import complete, first_completion, with_ends
from sdelearn.calibration.starts import cost, minima
from sdelearn.calibration.terms import with_further_terms
from sdelearn.calibration.variants import begun, carried, with_starts
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import Problem
from sdelearn.estimation.readings.table import Table, extents_of
from sdelearn.experiment import Experiment, Statement
from sdelearn.experiment.reading import read_experiment
from sdelearn.inference.residuals import glitches, only_noise
from sdelearn.observations.types import Labels, Trajectory
from sdelearn.threads import one_thread

_MOST_RIVALS = 2
_MOST_CLEANINGS = 3  # large glitches hide small ones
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


@one_thread()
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
    close = _FAR_WORSE * best.objective.residuals.levels
    rivals = [
        with_starts(o, free=True) for o in others if (o.objective.residuals.levels < close).all()
    ]
    if ranked := _rivals(settled, rivals[:_MOST_RIVALS]):
        settled, *ranked = sorted([settled, *ranked], key=lambda one: cost(one.fit))
    first = settled.fit.objective.problem
    settled = yield from complete(partial, settled)
    settled = yield from _without_glitches(settled)
    if further_terms:
        settled = yield from with_further_terms(settled)
    given = with_starts(settled.fit, free=False)
    if given is not settled.fit and not only_noise(settled.regression):
        # A fitted start would bend to make up for what the law misses.
        settled = yield from settle(given, settled)
    problem = settled.fit.objective.problem
    if ranked and problem is not first:
        with suppress(DivergenceError):
            moved, ranked = ranked, []
            ranked = _rivals(settled, [begun(carried(one.fit.objective, problem)) for one in moved])
    deadline.check()  # a search that was cut short has settled nothing
    return Calibration(settled.fit, settled, tuple(one.fit.objective for one in ranked))


def _rivals(settled: Settled, others: Sequence[Fit[Misfit]]) -> list[Settled]:
    """Those that stay other minima on a mesh that is fine enough for them."""
    misfit, found = settled.fit.objective, []
    for other in others:
        with suppress(DivergenceError):
            rival = quietly(settle(other))
            if misfit.problem.unknowns.are_apart(rival.fit.parameters, misfit.values):
                found.append(rival)
    return found


def _until_deadline(steps: Generator[Fit[Misfit], None, Calibration]) -> Iterator[Calibration]:
    """If time runs out or a solve fails, the last fit stands, as one that has not converged."""
    with suppress(deadline.OutOfTimeError, DivergenceError):
        while True:
            try:
                with one_thread():
                    fit = next(steps)
            except StopIteration as stop:
                yield stop.value
                return
            yield Calibration(fit)


def _without_glitches(settled: Settled) -> Generator[Fit[Misfit], None, Settled]:
    for _ in range(_MOST_CLEANINGS):
        misfit = settled.fit.objective
        if not (found := glitches(misfit)).any():
            break
        cleaned = Misfit(misfit.problem.without(found), misfit.mesh, misfit.values, misfit.readout)
        settled = yield from settle(begun(cleaned), settled)
    return settled
