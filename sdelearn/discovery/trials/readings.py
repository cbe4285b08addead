"""Trials of an experiment on elements, which are judged by the likelihood of its readings."""

import math
import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtr

from sdelearn.calibration.accuracy import run_to_end
from sdelearn.calibration.starts import MOST_STEPS, minima
from sdelearn.calibration.variants import initial_fit, made_identifiable, restated, transferred
from sdelearn.discovery.admissibility import UNSTEADY
from sdelearn.discovery.draft import Addition, Draft
from sdelearn.discovery.score import INDEPENDENT, NEARLY_RIGHT, RIVAL, Evidence, price
from sdelearn.discovery.search import Proposal, Stages
from sdelearn.discretisation.solution import IllPosedError
from sdelearn.estimation.estimate import estimate
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.inference.errors import Regression
from sdelearn.inference.residuals import change, only_noise, structure

_CANDIDATES = 8  # about how many terms are on offer; it sets the price of a term
# The complexity of each kind of end. Any other kind has two constants, and counts as one term.
_ENDS = {"open": 0.0, "sealed": 0.2, "fixed": 0.4, "driven": 0.6, "exchange": 1.5, "nonlinear": 2}


@dataclass(frozen=True, eq=False)
class ReadingsTrial:
    """
    Attributes:
        searching: whether terms, offsets and gains are sought, as well as boundary conditions.
        added: the names of the constants of the terms that its move has brought in.
        before: the share of the change that was missed without them.
    """

    draft: Draft
    fit: Fit[Misfit]
    searching: bool
    added: tuple[str, ...] = ()
    before: float = 1.0

    @cached_property
    def regression(self) -> Regression:
        return Regression(self.fit.objective)

    @cached_property
    def explains(self) -> bool:
        return only_noise(self.regression)

    @property
    def key(self) -> Hashable:
        return key_of(self.draft)

    @property
    def law(self) -> str:
        return self.draft.statement.with_values(self.fit.objective.constants)

    @property
    def setting(self) -> str:
        return _setting(self.draft)

    @cached_property
    def evidence(self) -> Evidence:
        """The evidence of the fit. Correlated noise counts as fewer readings, a misfit as a few."""
        regression, misfit = self.regression, self.fit.objective
        rho, shared = max(regression.autoregression.correlation, 0), structure(regression)
        if not self.searching or self.explains:
            shared = min(shared, INDEPENDENT * 2 * rho / (1 - rho))
        signal = max(change(regression), shared, 1)
        count = int(_compared(misfit.problem).sum())
        unexplained, own_price = math.sqrt(shared / signal), price(count, _CANDIDATES)
        flaw = self._flaw(unexplained, own_price)
        del vars(self)["regression"]  # it is as large as the Jacobian, and a search keeps trials
        return Evidence(
            _deviance(misfit),
            count,
            signal,
            unexplained,
            complexity(self.draft),
            own_price,
            flaw=flaw,
        )

    def _flaw(self, unexplained: float, own_price: float) -> str:
        """Why the trial cannot win, or "". Any term can absorb a little of a measured misfit."""
        if self.added and not (
            self.explains or self.before**2 - unexplained**2 > (NEARLY_RIGHT / 2) ** 2
        ):
            return "a term that takes little of a misfit away"
        if self._has_idle_exchange:
            return "an exchange at an end, none of whose constants differs from 0"
        # Terms that were added under other boundary conditions must still be significant.
        names = self.added or self.draft.terms.values()
        return UNSTEADY * (max(map(self._significance, names), default=math.inf) ** 2 < own_price)

    @property
    def _has_idle_exchange(self) -> bool:
        """Whether a Robin end has all its constants within a standard error of 0.

        Such an end is a sealed one, with room to fit the noise of a driving probe.
        """
        misfit = self.fit.objective
        for gap in (
            gap for gap in self.draft.missing_conditions if self.draft.ends.get(gap.ends) == "robin"
        ):
            own = np.isin(misfit.problem.unknowns.names, re.findall(r"\w+", gap.options["robin"]))
            rows = np.flatnonzero(own)
            if (abs(misfit.values[rows]) < self.regression.errors().stderr[rows]).all():
                return not self.draft.ring and "sealed" in gap.options
        return False

    def _significance(self, name: str) -> float:
        """The significance of a constant's difference from 0, in normal standard deviations."""
        regression, misfit = self.regression, self.fit.objective
        number, errors = misfit.problem.unknowns.names.index(name), regression.errors()
        ratio = abs(misfit.values[number]) / errors.stderr[number]
        return (
            0.0
            if regression.is_undetermined[number]
            else float(-ndtri(stdtr(errors.freedom[number], -ratio)))
        )


def propose_draft(
    near: ReadingsTrial,
    draft: Draft,
    starts: Callable[[InverseProblem], Mapping[str, float]] | None = None,
) -> Proposal[ReadingsTrial]:
    """Propose a draft that starts from a trial's constants, and from those in `starts`.

    If that is far from the data, its starting values are sought afresh.
    """
    added = tuple(name for term, name in draft.terms.items() if term not in near.draft.terms)
    same = draft.found == near.draft.found and draft.observed == near.draft.observed

    def seen(misfit: Misfit, gain: float = 0.0) -> Evidence:
        return replace(
            near.evidence, deviance=_deviance(misfit) - gain, complexity=complexity(draft), flaw=""
        )

    def stages() -> Stages[ReadingsTrial]:
        before = near.fit.objective
        problem = restated(before.problem, draft.statement)
        values = starts(problem) if starts else {}
        afresh = draft.second_order != near.draft.second_order
        try:
            start = (
                None if afresh else transferred(before, problem, linearised=not same, given=values)
            )
        except IllPosedError:  # the field flows the other way
            start = None
        if start is None or (added and near.evidence.unexplained > 2 * NEARLY_RIGHT):
            fit = run_to_end(minima(problem, start.constants if start else {}))[0]
            return ReadingsTrial(
                draft, made_identifiable(fit), near.searching, added, near.evidence.unexplained
            )
        if same:
            # The slopes tell what a refit would gain, unless it has new constants or readings.
            new = (
                len(start.values) > len(before.values)
                or (problem.used & ~before.problem.used).any()
            )
            worse = float(np.max(start.residuals.levels / before.residuals.levels))
            if not (
                new and worse**2 < 4 + NEARLY_RIGHT**2 * near.evidence.signal / near.evidence.count
            ):
                yield seen(start)
                yield seen(start, _promised(Regression(before), start))
            start = start.on(start.mesh)
        for fit in estimate(made_identifiable(initial_fit(start)).objective, MOST_STEPS // 3):
            if not fit.converged:
                yield seen(fit.objective)
        return ReadingsTrial(draft, fit, near.searching, added, near.evidence.unexplained)

    return Proposal(key_of(draft), f"{draft.statement.known}; {_setting(draft)}", stages())


def key_of(draft: Draft) -> tuple[frozenset[Addition], bool, str, str]:
    own = draft.statement
    return frozenset(draft.found), draft.second_order, own.boundary, own.observed


def cost(term: Addition) -> float:
    """The complexity of a term, as in the library: about 1, and more for each further factor."""
    return 0.9 + (term[1].count("*") + term[1].count("^") + term[1].count("/")) / 5


def complexity(draft: Draft) -> float:
    kinds = ["ring"] * 2 if draft.ring else [kind.partition(" ")[0] for kind in draft.ends.values()]
    ends = sum(_ENDS.get(kind, 1) for kind in kinds)
    cells = sum("cell" in kind for kind in draft.ends.values()) / 10
    return (
        sum(map(cost, draft.terms))
        + draft.second_order
        + ends
        + cells
        + draft.observed.count("[") / 2
    )


def _setting(draft: Draft) -> str:
    return "; ".join(filter(None, [draft.statement.boundary, draft.observed]))


def _compared(problem: InverseProblem) -> np.ndarray:
    rows = np.ones(len(problem.table), bool)
    rows[[*problem.glitches, *problem.withheld]] = False
    return rows


def _deviance(misfit: Misfit) -> float:
    """The deviance of a fit, extended so that all trials are compared on the same readings.

    Readings that drive an end or give a start count as if they had been predicted to within the
    noise, plus the excess that chance allows so many. Constants of the instrument and of a start
    vary from probe to probe, so each pays what BIC asks under white noise.
    """
    problem, rows = misfit.problem, _compared(misfit.problem)
    given = problem.table.columns[rows & ~problem.used]
    ends = sum(c.kind == "driven" for c in problem.experiment.conditions)
    charge = (2 * np.log(misfit.residuals.levels[given]) + 1).sum()
    charge += math.sqrt(2 * RIVAL * len(given) * max(ends, 1))
    own = (problem.instrument.free & (abs(misfit.projection.matrix).sum(0) > 0)).sum()
    return float(
        misfit.deviance + charge + own * math.log(rows.sum()) + 2 * len(problem.unknowns.guesses)
    )


def _promised(current: Regression, other: Misfit) -> float:
    """The χ² that a step in the current constants would remove from another's residuals."""
    misses = np.where(other.problem.used, other.residuals.values, 0)[current.rows]
    gradient = current.slopes.T @ misses
    return float(gradient @ current.inverse @ gradient)
