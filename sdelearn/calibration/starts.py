"""Finding the minima of a misfit without being told where to begin."""

import math
from collections.abc import Generator, Mapping
from contextlib import suppress
from functools import partial

import numpy as np

from sdelearn import deadline
from sdelearn.calibration.draws import Pool, unsolved, work
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.errors import DivergenceError
from sdelearn.estimation.estimate import estimate
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import Problem
from sdelearn.inference.errors import Regression
from sdelearn.inference.residuals import missed_share

MOST_STEPS = 60
_MOST_DESCENTS = 10
_LEAST_WORK, _MOST_WORK = 2e6, 1e8  # as `work` counts it
_DOUBT = 6e6  # for a fit that leaves only noise, and would be believed to be the only one
_SLIGHT = 0.02  # of the change: what a coarse mesh may miss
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
    best, allowed, missed = math.inf, _MOST_WORK, 1.0
    pool, visited = Pool(problem, resumed), list[np.ndarray]()
    for number in range(_MOST_DESCENTS):
        if not (starts := pool.promising(more=missed**2 > HOPELESS)):
            break
        # From the third on, every other start is the one that is farthest from all paths so far.
        far = number and number % 2 == 0 and missed**2 <= HOPELESS
        start = (
            max(starts[: len(starts) // 2 + 1], key=partial(_remoteness, visited))
            if far
            else starts[0]
        )
        deviances = []
        with suppress(DivergenceError):
            for fit in estimate(pool.taken(start), MOST_STEPS // 3):
                pool.spent += work(fit.objective) * math.sqrt(1 + len(fit.parameters))
                deviances.append(fit.objective.deviance)
                visited.append(fit.parameters)
                if deviances[-1] < best:
                    best = deviances[-1]
                    yield fit
                again = [other for other in found if _leads_to(fit, other)]
                if (
                    again
                    and again[0].objective.deviance < best + 1
                    and _SLIGHT**2 < missed**2 < HOPELESS
                ):
                    allowed = _LEAST_WORK
                if again or (found and (_is_hopeless(deviances, best) or pool.spent > 2 * allowed)):
                    break
            else:
                found.append(fit)
                if fit.objective.deviance <= min(one.objective.deviance for one in found):
                    missed = missed_share(Regression(fit.objective))
                    allowed = _LEAST_WORK + _MOST_WORK * missed**2 if missed > _SLIGHT else _DOUBT
                    allowed = allowed if fit.converged else _MOST_WORK
        if found and (pool.spent > allowed or deadline.passed()):
            break
    if not found:
        raise unsolved("its readings have no finite derivatives")
    return sorted(found, key=lambda fit: fit.objective.deviance)


def _remoteness(visited: list[np.ndarray], start: Misfit) -> float:
    distances = (start.problem.unknowns.distance(start.values, one) for one in visited)
    return min(distances, default=0.0)


def _is_hopeless(deviances: list[float], best: float) -> bool:
    """Whether a descent would not catch up in ten times its latest three steps."""
    return (
        len(deviances) > 3 and deviances[-1] - 10 * (deviances[-4] - deviances[-1]) > best + _LEVEL
    )


def _leads_to(fit: Fit[Misfit], other: Fit[Misfit]) -> bool:
    """Whether a descent is about to end in a minimum that is known."""
    unknowns = fit.objective.problem.unknowns
    apart = unknowns.are_apart(unknowns.moved(fit.parameters, fit.step), other.parameters)
    return not apart and fit.objective.deviance > other.objective.deviance - 1
