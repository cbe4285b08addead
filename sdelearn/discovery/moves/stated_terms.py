"""Adding and dropping textbook terms in an experiment on elements.

The terms never change the order of the law, since its boundary conditions depend on that.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sdelearn import deadline
from sdelearn.calibration.variants import restated, transferred
from sdelearn.discovery.draft import Addition, Draft
from sdelearn.discovery.ranking import Ranking
from sdelearn.discovery.score import RESOLUTION
from sdelearn.discovery.search import WORK, Proposal
from sdelearn.discovery.trials.readings import ReadingsTrial, cost, propose_draft

_MOST_OFFERS = 2  # the linearisation ranks this many sets of terms, and one for the present set


def linear(trial: ReadingsTrial) -> Iterator[Proposal[ReadingsTrial]]:
    return _ranked(trial, _pool(trial.draft, nonlinear=False))


def nonlinear(trial: ReadingsTrial) -> Iterator[Proposal[ReadingsTrial]]:
    """Propose nonlinear terms. They come late, since their solves cost a hundred times more."""
    return _ranked(trial, _pool(trial.draft, nonlinear=True))


def _ranked(trial: ReadingsTrial, pool: list[Addition]) -> Iterator[Proposal[ReadingsTrial]]:
    if not trial.searching:
        return
    draft, misfit, evidence = trial.draft, trial.fit.objective, trial.evidence
    whole = draft.with_terms([*dict.fromkeys([*draft.terms, *pool])])
    with deadline.budget(WORK / 8):
        linearised = transferred(
            misfit, restated(misfit.problem, whole.statement), mesh=misfit.mesh
        )
    names, terms = linearised.problem.unknowns.names, list(whole.terms)
    columns = [names.index(name) for name in whole.terms.values()]
    quadratic = replace(linearised.quadratic, signal=evidence.signal)
    resolution = math.hypot(RESOLUTION, evidence.unexplained / math.sqrt(2))
    ranking = Ranking(
        quadratic, linearised.values, columns, np.array([*map(cost, terms)]), resolution
    )
    del linearised  # its Jacobian need not wait for the trials
    present = tuple(range(len(draft.terms)))
    limit = ranking.ranked(present).score + ranking.price / 2
    ranked = ranking.best(range(len(terms)), present, _MOST_OFFERS + 1)
    for one in (one for one in ranked if one.score < limit and one.chosen != present):
        values = {
            names[columns[n]]: float(one.change[columns[n]]) for n in one.chosen if n not in present
        }
        other = replace(draft, terms={terms[n]: whole.terms[terms[n]] for n in one.chosen})
        yield propose_draft(trial, other, partial(_given, values))


def _given(values: dict[str, float], _: object) -> dict[str, float]:
    return values


def _pool(draft: Draft, nonlinear: bool) -> list[Addition]:
    experiment, found = draft.partial, []
    names = experiment.names
    for u in names.fields:
        excess = draft.excess(u)
        others = [*(draft.excess(v) for v in names.fields if v != u), *names.inputs]
        terms = ["1", excess, *others, *[f"{u}_t"] * (experiment.top(u) != u)]
        terms += [
            f"{excess}^2",
            f"{excess}^3",
            *(f"{excess}*{other}" for other in others),
        ] * nonlinear
        for x in (axis for axis in names.axes if experiment.order(u, axis) == 2):
            low, high = experiment.extents.get(x, (0, 0))
            radial = (
                len(names.axes) == 1 and low * high >= 0 and min(abs(low), abs(high)) < high - low
            )
            terms += [f"{u}_{x}", *[f"{u}_{x}/{x}"] * (radial and low * high > 0)]
            terms += [f"{excess}*{u}_{x}", f"d{x}({excess}*{u}_{x})"] * (
                nonlinear and len(names.axes) == 1
            )
        found += [
            (u, term) for term in terms if (u, term) not in draft.found or (u, term) in draft.terms
        ]
    return found
