"""Finding the minima of a misfit without being told where to begin."""

import math
from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from sdelearn import deadline
from sdelearn.discretisation.solution import IllPosedError
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.estimate import estimate
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import Problem
from sdelearn.experiment.statement import fault
from sdelearn.inference.errors import Regression
from sdelearn.inference.residuals import missed_share

MOST_STEPS = 60
_DECADES = 1.2  # the standard deviation of a draw about a constant's natural size
_DRAWS = 8  # for each constant
_MOST_DESCENTS = 8
_LEAST_WORK, _MOST_WORK = 2e6, 1e8  # as `work` counts it
_LEVEL = 100  # of deviance: a minimum within this of the best is followed to its end

Descent = Generator[Fit[Misfit], None, list[Fit[Misfit]]]


def minima(problem: Problem, resumed: Mapping[str, float]) -> Descent:
    """Yields each fit that is the best so far, and returns the distinct minima, best first.

    Constants are drawn about their natural sizes, and the most promising draws are descended from.
    The more the best minimum misses, the longer that goes on, unless it has been reached twice.
    The work is counted, so the result does not depend on the machine.

    Args:
        resumed: the values that an earlier fit had reached, which are descended from first.
    """
    found: list[Fit[Misfit]] = []
    best, spent, allowed = math.inf, 0.0, _MOST_WORK
    for start in _promising(problem, resumed)[:_MOST_DESCENTS]:
        with suppress(DivergenceError):
            deviances = []
            for fit in estimate(start.on(start.mesh), MOST_STEPS):
                spent += work(fit.objective) * math.sqrt(1 + len(fit.parameters))
                deviances.append(fit.objective.deviance)
                if deviances[-1] < best:
                    best = deviances[-1]
                    yield fit
                again = [other for other in found if _leads_to(fit, other)]
                if again and again[0].objective.deviance < best + 1:
                    allowed = _LEAST_WORK
                if again or (found and (_is_hopeless(deviances, best) or spent > 2 * allowed)):
                    break
            else:
                found.append(fit)
                if fit.objective.deviance == best:
                    missed = missed_share(Regression(fit.objective))
                    allowed = _LEAST_WORK + _MOST_WORK * missed**2
        if found and (spent > allowed or deadline.passed()):
            break
    if not found:
        raise InputError(_UNSOLVED.format("its readings have no finite derivatives"))
    return sorted(found, key=lambda fit: fit.objective.deviance)


def _is_hopeless(deviances: list[float], best: float) -> bool:
    """Whether a descent would not catch up in ten times its latest three steps."""
    return (
        len(deviances) > 3 and deviances[-1] - 10 * (deviances[-4] - deviances[-1]) > best + _LEVEL
    )


def work(misfit: Misfit) -> float:
    """Of one solve, with that of reading it."""
    return sum(solution.work for solution in misfit.solutions) + 10 * len(misfit.model)


_UNSOLVED = (
    "The experiment cannot be solved at any value of its constants that was tried: {}. Check the "
    "signs and the conditions, or give --model.start."
)


def _leads_to(fit: Fit[Misfit], other: Fit[Misfit]) -> bool:
    """Whether a descent is about to end in a minimum that is known."""
    unknowns = fit.objective.problem.unknowns
    apart = unknowns.are_apart(unknowns.moved(fit.parameters, fit.step), other.parameters)
    return not apart and fit.objective.deviance > other.objective.deviance - 1


def _promising(problem: Problem, resumed: Mapping[str, float]) -> list[Misfit]:
    """By turns, the draw with the least misfit, and that whose readings have the best shape.

    The misfit alone would favour draws in which nothing happens over those with a wrong amplitude.
    """
    tried: list[Misfit] = []
    failures: list[DivergenceError] = []
    mesh, spent = None, 0.0
    known = {p.name: p.start for p in problem.experiment.parameters if p.start is not None}
    earlier = islice(_draws(problem, resumed), bool(resumed))
    for values in chain(earlier, _draws(problem, known)):
        try:
            mesh = mesh or problem.first_mesh(values)
            tried.append(Misfit(problem, mesh, values, linearised=False))
            spent += work(tried[-1])
        except DivergenceError as error:
            mesh = mesh if tried else None
            failures.append(error)
        if tried and (
            (spent > _LEAST_WORK * (1 + len(problem.unknowns.names)) / 4 and len(tried) > 2)
            or deadline.passed()
        ):
            break
    if not tried and all(isinstance(error, IllPosedError) for error in failures):
        raise fault("known", f"is ill-posed: {failures[0]}. Change that sign, or its bounds")
    if not tried:
        cause = next(error for error in failures if not isinstance(error, IllPosedError))
        raise InputError(_UNSOLVED.format(str(cause).rstrip(".").replace("The", "the", 1)))
    ranked = zip(
        sorted(tried, key=lambda one: one.deviance), sorted(tried, key=_unlike), strict=True
    )
    return list(
        dict.fromkeys([*tried[: bool(known or resumed)], *(one for pair in ranked for one in pair)])
    )


def _unlike(misfit: Misfit) -> float:
    used, table = misfit.problem.used, misfit.problem.table
    scales = table.ranges[table.columns[used]]
    model, values = misfit.model[used] / scales, table.values[used] / scales
    model, values = model - model.mean(), values - values.mean()
    return float(
        -abs(model @ values) / (np.linalg.norm(model) + 1e-6 * np.linalg.norm(values) + 1e-300)
    )


def _draws(problem: Problem, known: Mapping[str, float]) -> Iterator[np.ndarray]:
    """The natural sizes first. People write laws so that most constants are positive."""
    unknowns = problem.unknowns
    stems = list(dict.fromkeys(unknowns.stems))
    count, own = len(unknowns.names), [stems.index(stem) for stem in unknowns.stems]
    pairs = zip(unknowns.names, unknowns.stems, strict=True)
    given = np.array([known.get(name, known.get(stem, np.nan)) for name, stem in pairs])
    draws = _DRAWS * len(
        {stem for stem, value in zip(unknowns.stems, given, strict=True) if np.isnan(value)}
    )
    shares = qmc.Halton(2 * len(stems) or 1, seed=0).random(draws)
    low, high = unknowns.bounds[:, :count]
    for number, share in enumerate([np.full(2 * len(stems), 0.5), *shares]):
        negative = (share[len(stems) :][own] < (number % 2) / 2) & (low < 0) | (high <= 0)
        sizes = unknowns.sizes[:count] * 10 ** (_DECADES * ndtri(share[own]))
        values = np.where(negative, -sizes, sizes)
        with np.errstate(invalid="ignore"):
            inside = np.select(
                [np.isfinite(high - low), np.isfinite(low)],
                [low + share[own] * (high - low), low + sizes],
                high - sizes,
            )
        values = np.where(
            (low < values) & (values < high) & (number > 0 or np.isinf(high - low)), values, inside
        )
        given = np.where(unknowns.keeps_sign[:count] & (given == 0), np.nan, given)
        yield np.r_[np.where(np.isnan(given), values, given), unknowns.guesses]
