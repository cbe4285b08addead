"""Another kind of end for an experiment on elements, where its statement leaves one out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import sympy
from scipy.optimize import least_squares

from sdelearn.calibration.ends import rings
from sdelearn.discovery.search import Proposal
from sdelearn.discovery.trials.readings import ReadingsTrial, tried
from sdelearn.discretisation.formulas import leaves, pointwise
from sdelearn.discretisation.places import Places
from sdelearn.estimation.readings.problem import Problem


def usual(trial: ReadingsTrial) -> Iterator[Proposal[ReadingsTrial]]:
    """Each other kind at each end, and a ring in place of them all."""
    draft = trial.draft
    if not draft.ring:
        yield from _others(trial, nonlinear=False)
    for ring in rings(draft.partial, draft.table):
        yield tried(trial, replace(draft, ring=ring))


def nonlinear(trial: ReadingsTrial) -> Iterator[Proposal[ReadingsTrial]]:
    """Its solves cost far more, so it must wait for a law that leaves only noise."""
    if trial.searching and not trial.draft.ring and trial.explains:
        yield from _others(trial, nonlinear=True)


def _others(trial: ReadingsTrial, nonlinear: bool) -> Iterator[Proposal[ReadingsTrial]]:
    draft = trial.draft
    for gap in draft.gaps:
        for kind in gap.options:
            driven = draft.ends[gap.ends] == "driven"
            if (kind == "nonlinear") == nonlinear and (driven or not nonlinear):
                other = replace(draft, kinds=draft.ends | {gap.ends: kind})
                yield tried(trial, other, partial(_from_traces, trial))


def _from_traces(trial: ReadingsTrial, problem: Problem) -> dict[str, float]:
    """The new constants of conditions on a line, at which the present solution meets those best.

    Residuals are summed in time, since a driven end makes the slope there rough.
    """
    misfit, found = trial.fit.objective, dict[str, float]()
    new = {*problem.unknowns.names} - {*misfit.constants}
    for c in problem.experiment.conditions if len(problem.experiment.names.axes) == 1 else ():
        if not (names := sorted(new & {s.name for s in c.residual.free_symbols})):
            continue
        shown = sympy.Add(*(leaf for leaf in leaves(c.residual) if str(leaf) not in names))
        traces = [
            solution.sampled(shown, Places.everywhere(run.times, np.array([[float(c.place)]])))
            for solution, run in zip(misfit.solutions, problem.runs, strict=True)
        ]
        sizes = np.array([problem.sizes[name] for name in names])

        def residuals(values: np.ndarray) -> np.ndarray:
            own = misfit.constants | dict(zip(names, values * sizes, strict=True))  # noqa: B023
            return np.concatenate(
                [pointwise(c.residual, own | one).ravel().cumsum() for one in traces]
            )

        scale = np.linalg.norm(residuals(np.ones(len(names)))) or 1.0
        values = least_squares(
            lambda v, scale=scale: residuals(v) / scale,
            np.ones(len(names)),
            x_scale="jac",
            gtol=None,
        ).x
        found |= dict(zip(names, (values * sizes).tolist(), strict=True))
    return found
