"""A multi-start search for the minima of a misfit."""

import math
from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sdelearn import deadline
from sdelearn.calibration.draws import DrawPool, negatives, unsolved, work
from sdelearn.dynamics.equation.verdict import HOPELESS
from sdelearn.errors import DivergenceError
from sdelearn.estimation.estimate import estimate
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.inference.errors import Regression
from sdelearn.inference.residuals import unexplained_share

MOST_STEPS = 60  # Gauss–Newton steps of one descent
_MOST_DESCENTS = 16  # starts that are descended from
_LEAST_WORK, _MOST_WORK = 2e6, 1e8  # bounds on the search's budget, as `work` counts it
_DOUBT = 6e6  # budget to look for other minima once a fit leaves only noise
_SLIGHT = 0.02  # share of the change that a coarse mesh may leave unexplained
_LOOSE = 0.25  # relative error above which a constant is poorly determined
_LEVEL = 100  # a descent that may end within this deviance of the best is finished

Descent = Generator[Fit[Misfit], None, list[Fit[Misfit]]]


def minima(problem: InverseProblem, resumed: Mapping[str, float]) -> Descent:
    """Yields each fit that is the best so far, and returns the distinct minima, best first.

    Constants are drawn about their natural sizes, and the most promising draws are descended from.
    The more the best minimum misses, the longer that goes on, unless it has been reached twice.
    The work is counted, so the result does not depend on the machine.

    Args:
        resumed: the values that an earlier fit had reached, which are descended from first.
    """
    search = _Search(DrawPool(problem, resumed))
    for number in range(_MOST_DESCENTS):
        if (start := search.next_start(number)) is None:
            break
        with suppress(DivergenceError):
            yield from search.descend(start)
        if search.found and (search.pool.spent > search.allowed or deadline.passed()):
            break
    if not search.found:
        raise unsolved("its readings have no finite derivatives")
    return sorted(search.found, key=cost)


@dataclass
class _Search:
    """The state of the multi-start search.

    Attributes:
        best: the least deviance so far.
        unexplained: the share of the change that the best minimum misses.
        allowed: the work after which no descent is begun.
    """

    pool: DrawPool
    found: list[Fit[Misfit]] = field(default_factory=list)
    visited: list[np.ndarray] = field(default_factory=list)
    best: float = math.inf
    unexplained: float = 1.0
    allowed: float = _MOST_WORK

    def next_start(self, number: int) -> Misfit | None:
        """The next start: the best draw, alternating with a remote one once a minimum is fair."""
        poor = self.unexplained**2 > HOPELESS
        starts = self.pool.promising(more=poor)
        if poor or number % 2 or not starts:
            return next(iter(starts), None)
        return max(starts[: len(starts) // 2 + 1], key=partial(_remoteness, self.visited))

    def descend(self, start: Misfit) -> Iterator[Fit[Misfit]]:
        """Descend to a new minimum, but stop on heading for a known one or falling far behind."""
        deviances = []
        for fit in _descent(self.pool.taken(start)):
            self.pool.spent += work(fit.objective) * math.sqrt(1 + len(fit.parameters))
            deviances.append(fit.objective.deviance)
            self.visited.append(fit.parameters)
            if deviances[-1] < self.best:
                self.best = deviances[-1]
                yield fit
            if known := next((one for one in self.found if _leads_to(fit, one)), None):
                fair = _SLIGHT < self.unexplained < math.sqrt(HOPELESS)
                if fair and known.objective.deviance < self.best + 1:
                    self.allowed = _LEAST_WORK
                return
            too_long = self.pool.spent > 2 * self.allowed
            if self.found and (too_long or _is_hopeless(deviances, self.best)):
                return
        if all(deviances[-1] <= one.objective.deviance for one in self.found):
            self.unexplained = unexplained_share(Regression(fit.objective))
            own = (
                _LEAST_WORK + _MOST_WORK * self.unexplained**2
                if self.unexplained > _SLIGHT
                else _DOUBT
            )
            self.allowed = max(own, _MOST_WORK / 3) if _is_loose(fit) else own
            self.allowed = self.allowed if fit.converged else _MOST_WORK
        self.found.append(fit)


def _descent(start: Misfit) -> Iterator[Fit[Misfit]]:
    """Descend with the signs fixed, then freed, since a wrong sign opens spurious valleys."""
    for fit in estimate(start.keeping_signs(True), MOST_STEPS // 3):
        if fit.converged:
            break
        yield replace(fit, objective=fit.objective.keeping_signs(False))
    yield from estimate(
        fit.objective.keeping_signs(False), MOST_STEPS // (3 if fit.converged else 12)
    )


def cost(fit: Fit[Misfit]) -> float:
    """The deviance, with odds of about three to one on each constant's being positive."""
    return fit.objective.deviance + 2 * negatives(fit.objective)


def _is_loose(fit: Fit[Misfit]) -> bool:
    """Whether a constant is hardly fixed, as where another has switched its term off."""
    lengths = fit.objective.problem.unknowns.lengths(fit.parameters)
    errors = np.sqrt(fit.covariance.diagonal()) / lengths
    return bool((errors[: len(fit.objective.constants)] > _LOOSE).any())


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
