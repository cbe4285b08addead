"""Another boundary condition for an experiment on elements, where its statement leaves one out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import sympy
from scipy.optimize import least_squares

from sdelearn.calibration.missing_conditions import rings
from sdelearn.discovery.search import Proposal
from sdelearn.discovery.trials.readings import ReadingsTrial, propose_draft
from sdelearn.discretisation.formulas import leaves, pointwise
from sdelearn.discretisation.places import Places
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.experiment import StatedCondition


def usual(trial: ReadingsTrial) -> Iterator[Proposal[ReadingsTrial]]:
    """Propose each other cheap condition at each end, and periodic ones in place of them all."""
    draft = trial.draft
    if not draft.ring:
        yield from _others(trial, costly=False)
    for ring in rings(draft.partial, draft.table):
        yield propose_draft(trial, replace(draft, ring=ring))


def costly(trial: ReadingsTrial) -> Iterator[Proposal[ReadingsTrial]]:
    """Propose a nonlinear condition, or a Robin condition in several dimensions.

    Their solves cost far more, so they wait until a driven end leaves only noise.
    """
    if not trial.draft.ring and trial.explains:
        yield from _others(trial, costly=True)


def _others(trial: ReadingsTrial, costly: bool) -> Iterator[Proposal[ReadingsTrial]]:
    draft = trial.draft
    slow = "nonlinear" if len(draft.partial.names.axes) == 1 else "robin"
    for gap in draft.missing_conditions:
        ready = draft.ends[gap.ends] == "driven" and (trial.searching or slow == "robin")
        for kind in gap.options:
            if (kind == slow) == costly and (ready or not costly):
                other = replace(draft, kinds=draft.ends | {gap.ends: kind})
                yield propose_draft(trial, other, partial(_from_traces, trial))


def _from_traces(trial: ReadingsTrial, problem: InverseProblem) -> dict[str, float]:
    """Starting values for the new constants of boundary conditions on a line, from the trial."""
    misfit, found = trial.fit.objective, dict[str, float]()
    new = {*problem.unknowns.names} - {*misfit.constants}
    for condition in problem.experiment.conditions * (len(problem.experiment.names.axes) == 1):
        if names := sorted(new & {symbol.name for symbol in condition.residual.free_symbols}):
            found |= _meeting(misfit, condition, {name: problem.sizes[name] for name in names})
    return found


def _meeting(
    misfit: Misfit, condition: StatedCondition, sizes: dict[str, float]
) -> dict[str, float]:
    """The values of some constants at which a solution meets a condition best.

    Residuals are summed in time, since a driven end makes the slope there rough.
    """
    shown = sympy.Add(*(leaf for leaf in leaves(condition.residual) if str(leaf) not in sizes))
    place = np.array([[float(condition.place)]])
    pairs = zip(misfit.solutions, misfit.problem.runs, strict=True)
    traces = [one.sampled(shown, Places.everywhere(run.times, place)) for one, run in pairs]

    def constants(shares: np.ndarray) -> dict[str, float]:
        return {name: float(share * sizes[name]) for name, share in zip(sizes, shares, strict=True)}

    def residuals(shares: np.ndarray) -> np.ndarray:
        own = misfit.constants | constants(shares)
        return np.concatenate([pointwise(condition.residual, own | one).cumsum() for one in traces])

    start = np.ones(len(sizes))
    scale = np.linalg.norm(residuals(start)) or 1.0
    return constants(
        least_squares(lambda v: residuals(v) / scale, start, x_scale="jac", gtol=None).x
    )
