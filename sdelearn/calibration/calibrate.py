"""The whole fit of a stated experiment, one step at a time."""

import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from sdelearn import deadline
from sdelearn.calibration.accuracy import RefinedFit, refine_fit, run_to_end
from sdelearn.calibration.constants import Constants
from sdelearn.calibration.intervals import profiles
from sdelearn.calibration.scores import latest
from sdelearn.calibration.starts import cost, minima
from sdelearn.calibration.variants import initial_fit, restated, transferred, with_starts
from sdelearn.dynamics.equation.candidates import LoggedTrial
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.estimation.readings.unknowns import NO_PRIOR
from sdelearn.inference.options import InferenceOptions
from sdelearn.inference.profiles import Profiled
from sdelearn.inference.residuals import glitches, only_noise, unexplained_share
from sdelearn.threads import one_thread

_MOST_RIVALS = 2  # other minima that are refined and reported
_MOST_CLEANINGS = 3  # rounds of removing glitches, since large ones hide small ones
_NOTHING = InferenceOptions()
_SAME_WEIGHT = 0.2  # log of the inflation below which the priors keep their weights
_FAR_WORSE = 2  # ratio of residual levels above which another minimum is no rival


@dataclass(frozen=True, eq=False)
class CompletedStatement:
    """The best trial of a search.

    Attributes:
        terms: the terms that the search added, by their constants' names.
        candidates, rivals: the search's log, and the other laws that score about as well.
    """

    fit: Fit[Misfit]
    terms: Mapping[str, str]
    candidates: tuple[LoggedTrial, ...]
    rivals: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Calibration:
    """The state of a stated experiment's fit after one step.

    Attributes:
        completed: the search's result, once it has ended.
        refined: set only at the last step; even then the fit may not have converged.
        rivals: other minima.
        profiles: the profile likelihoods, computed last.
    """

    fit: Fit[Misfit]
    completed: CompletedStatement | None = None
    refined: RefinedFit | None = None
    rivals: tuple[Misfit, ...] = ()
    options: InferenceOptions = _NOTHING
    profiles: tuple[Profiled, ...] = ()


Search = Callable[[Fit[Misfit]], CompletedStatement]


def calibrate(
    problem: InverseProblem,
    resumed: Mapping[str, float],
    search: Search | None,
    withhold: bool,
    options: InferenceOptions = _NOTHING,
) -> Iterator[Calibration]:
    """Fit a stated experiment, and yield its state after each step of `estimate`.

    Args:
        resumed: the constants that an earlier fit had reached.
        search: takes the first fit, and gives that of a better statement.
        withhold: whether the search is kept from the latest readings.
    """
    unknowns = problem.unknowns
    options.check((*unknowns.names, *problem.instrument.names), unknowns.names)
    for name, bounds in zip(unknowns.names, unknowns.bounds.T, strict=False):
        options.check_bounds(name, *bounds)
    problem = replace(problem, priors=options.beliefs) if options.beliefs else problem
    count = len(problem.unknowns) + problem.instrument.free.sum()
    if problem.used.sum() <= count:
        raise InputError(
            f"The experiment has {count} unknowns, but only {problem.used.sum()} readings to fit. "
            "State more of it, or add readings."
        )
    late = latest(problem.table)
    if search and withhold and (problem.used & ~late).sum() > 2 * count:
        problem = problem.withholding(late)
    return _until_deadline(_steps(problem, resumed, search), options)


def _steps(
    problem: InverseProblem, resumed: Mapping[str, float], search: Search | None
) -> Generator[Fit[Misfit] | CompletedStatement, None, Calibration]:
    """Find minima, refine the mesh, drop glitches, run any search, and weigh the priors."""
    best, *others = yield from minima(problem, resumed)
    refined = yield from refine_fit(with_starts(best, free=True))
    close = _FAR_WORSE * best.objective.residuals.levels
    rivals = [
        with_starts(o, free=True) for o in others if (o.objective.residuals.levels < close).all()
    ]
    if ranked := _rivals(refined, rivals[:_MOST_RIVALS]):
        refined, *ranked = sorted([refined, *ranked], key=lambda one: cost(one.fit))
    first = refined.fit.objective.problem
    refined, completed = (yield from _without_glitches(refined)), None
    if search:
        yield (completed := search(refined.fit))
        misfit = completed.fit.objective
        if misfit.problem.withheld:
            whole = restated(
                replace(misfit.problem, withheld=()), misfit.problem.experiment.statement
            )
            misfit = transferred(misfit, whole, mesh=misfit.mesh)
        if misfit is not refined.fit.objective:
            same = completed.fit is refined.fit
            refined = yield from refine_fit(initial_fit(misfit), refined if same else None)
            refined = yield from _without_glitches(refined)
    given = with_starts(refined.fit, free=False)
    if given is not refined.fit and not only_noise(refined.regression):
        # A fitted start would bend to make up for what the law misses.
        refined = yield from refine_fit(given, refined)
    refined = yield from _with_weighed_priors(refined)
    problem = refined.fit.objective.problem
    if ranked and problem is not first:
        with suppress(DivergenceError):
            moved, ranked = ranked, []
            ranked = _rivals(
                refined, [initial_fit(transferred(one.fit.objective, problem)) for one in moved]
            )
    deadline.check()  # a search that was cut short has settled nothing
    return Calibration(refined.fit, completed, refined, tuple(one.fit.objective for one in ranked))


def _rivals(refined: RefinedFit, others: Sequence[Fit[Misfit]]) -> list[RefinedFit]:
    """The other fits that stay distinct minima once their meshes are refined."""
    misfit, found = refined.fit.objective, []
    for other in others:
        with suppress(DivergenceError):
            rival = run_to_end(refine_fit(other))
            if misfit.problem.unknowns.are_apart(rival.fit.parameters, misfit.values):
                found.append(rival)
    return found


def _until_deadline(
    steps: Generator[Fit[Misfit] | CompletedStatement, None, Calibration],
    options: InferenceOptions,
) -> Iterator[Calibration]:
    """Yield each step as a `Calibration`, and at last the finished one with its profiles.

    If time runs out or a solve fails, the last fit stands, as one that has not converged.
    """
    completed, work = None, 0.0
    with suppress(deadline.OutOfTimeError, DivergenceError):
        while True:
            try:
                with one_thread(), deadline.budget(math.inf) as budget:
                    fit = next(steps)
            except StopIteration as stop:
                yield _profiled(replace(stop.value, options=options), work + budget.spent)
                return
            work += budget.spent
            completed = fit if isinstance(fit, CompletedStatement) else completed
            yield Calibration(
                fit.fit if isinstance(fit, CompletedStatement) else fit,
                completed,
                options=options,
            )


@one_thread()
def _profiled(calibration: Calibration, work: float) -> Calibration:
    """Add the profile likelihoods of a converged fit.

    A law that misses most of the data gets them only if they are asked for.
    """
    refined, options = calibration.refined, calibration.options
    assert refined is not None
    if not refined.fit.converged or not (
        options.intervals or unexplained_share(refined.regression) ** 2 < HOPELESS
    ):
        return calibration
    with suppress(deadline.OutOfTimeError, DivergenceError):
        return replace(calibration, profiles=profiles(Constants.of(refined), options, work))
    return calibration


def _with_weighed_priors(refined: RefinedFit) -> Generator[Fit[Misfit], None, RefinedFit]:
    """Refit with each prior's weight raised by the variance inflation of correlated readings.

    Correlated readings hold less information than the deviance assumes, so a prior counts for more.
    """
    misfit = refined.fit.objective
    unknowns = misfit.problem.unknowns
    if not misfit.problem.priors:
        return refined
    each = zip(unknowns.names, unknowns.priors, refined.regression.errors().sampling, strict=False)
    priors = {n: p._replace(inflation=max(float(own), 1)) for n, p, own in each if p != NO_PRIOR}
    if all(math.log(prior.inflation) < _SAME_WEIGHT for prior in priors.values()):
        return refined
    problem = replace(misfit.problem, priors=priors)
    return (
        yield from refine_fit(
            initial_fit(Misfit(problem, misfit.mesh, misfit.values, misfit.readout)), refined
        )
    )


def _without_glitches(refined: RefinedFit) -> Generator[Fit[Misfit], None, RefinedFit]:
    """Leave out the outlying readings and refit, until none is left or a few rounds have passed."""
    for _ in range(_MOST_CLEANINGS):
        misfit = refined.fit.objective
        if not (found := glitches(misfit)).any():
            break
        cleaned = Misfit(misfit.problem.without(found), misfit.mesh, misfit.values, misfit.readout)
        refined = yield from refine_fit(initial_fit(cleaned), refined)
    return refined
