"""Carrying a fit over from one statement of an experiment to a similar one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sdelearn.discretisation.mesh import Mesh
from sdelearn.estimation.estimate import estimate
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.instrument import Projection
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.experiment import Experiment, Statement
from sdelearn.experiment.reading import read_experiment

_MIMICKED = 1e-8  # share of a constant's effect, not reproduced by others, that is rounding


def restated(problem: InverseProblem, statement: Statement) -> InverseProblem:
    """The problem of another statement, with the same readings, glitches and priors."""
    own = problem.experiment
    return _like(problem, read_experiment(statement, own.labels, own.extents), problem.free_starts)


def with_starts(fit: Fit[Misfit], free: bool) -> Fit[Misfit]:
    """The fit with its initial states fitted if `free`, and else taken from the readings."""
    problem = fit.objective.problem
    other = _like(problem, problem.experiment, free)
    if len(other.unknowns) == len(problem.unknowns):
        return fit
    return initial_fit(transferred(fit.objective, other, mesh=fit.objective.mesh))


def initial_fit(misfit: Misfit) -> Fit[Misfit]:
    """A misfit as a `Fit` that has taken no step."""
    return next(estimate(misfit, 0))


def made_identifiable(fit: Fit[Misfit]) -> Fit[Misfit]:
    """The fit with the instrument's unidentifiable constants held at their neutral values.

    Held are those with no effect, and one of each family whose effect others can reproduce. That
    one sets the unit or the level; holding a second would decide what the data leave open.
    """
    misfit = fit.objective
    instrument = misfit.problem.instrument
    anchored = {*instrument.owners[~instrument.free]}
    sizes = np.asarray(abs(misfit.projection.matrix).sum(0))
    largest = np.array(
        [sizes[instrument.owners == n].max() for n in range(len(instrument.families))]
    )
    if (idle := instrument.free & (sizes <= _MIMICKED * largest[instrument.owners])).any():
        instrument = instrument.holding(np.flatnonzero(idle))
    for family in {*range(len(instrument.families))} - anchored:
        for first in np.flatnonzero(instrument.free & (instrument.owners == family))[:1]:
            held = Projection(instrument.holding(first[None]), misfit.projection.slopes)
            column = misfit.projection.matrix[:, [first]].toarray()
            others = held.without(misfit.jacobian)
            others = others / (np.linalg.norm(others, axis=0) + np.finfo(float).tiny)
            rest = held.without(column)
            rest = rest - others @ np.linalg.lstsq(others, rest, rcond=1e-7)[0]
            if np.square(rest).sum() < _MIMICKED * np.square(column).sum():
                instrument = held.instrument
    if instrument is misfit.problem.instrument:
        return fit
    return initial_fit(
        Misfit(replace(misfit.problem, instrument=instrument), misfit.mesh, misfit.values)
    )


def _like(problem: InverseProblem, experiment: Experiment, free_starts: bool) -> InverseProblem:
    other = InverseProblem.of(experiment, problem.runs, problem.table, free_starts)
    other = replace(other, priors=problem.priors)
    rows = np.arange(len(problem.table))
    return other.without(np.isin(rows, problem.glitches)).withholding(
        np.isin(rows, problem.withheld)
    )


def transferred(
    misfit: Misfit,
    problem: InverseProblem,
    linearised: bool = True,
    mesh: Mesh | None = None,
    given: Mapping[str, float] | None = None,
) -> Misfit:
    """The misfit of another problem at the same constants, on as fine a mesh.

    New constants take their values from `given`, or else are 0.
    """
    old, new = misfit.problem.unknowns, problem.unknowns
    values = np.r_[[(given or {}).get(name, 0.0) for name in new.names], new.guesses]
    for before, after in zip(old.indices, new.indices, strict=True):
        for key in before.keys() & after.keys():
            if before[key].shape == after[key].shape:
                values[after[key]] = misfit.values[before[key]]
    values = np.where(new.keeps_sign & (values == 0), new.sizes, values)
    mesh = mesh or problem.first_mesh(values).as_fine_as(misfit.mesh)
    return Misfit(problem, mesh, values, linearised=linearised)
