"""Scoring a fitted experiment on readings, whether fitted or held out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from sdelearn.calibration.result import Result
from sdelearn.discretisation.mesh import Mesh
from sdelearn.discretisation.refinement import refine
from sdelearn.errors import InputError
from sdelearn.estimation.estimate import solve_symmetric
from sdelearn.estimation.evidence import RIDGE
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.estimation.readings.table import ReadingTable
from sdelearn.observations.types import Trajectory
from sdelearn.threads import one_thread

HELD_OUT = 0.15  # share of each run's snapshots, at its end, that is held out
_ACCURACY = 0.05  # default error of the mesh, relative to the residuals
Rows = Bool[np.ndarray, " reading"]


@one_thread()
def misfit_to(
    result: Result, runs: Sequence[Trajectory], own: bool, accuracy: float = _ACCURACY
) -> Misfit:
    """The misfit of some runs at the fitted constants. Only offsets and gains are found anew.

    Args:
        own: whether they are the runs of the fit, whose starts and glitches are then known.
        accuracy: the mesh's error as a share of the residuals, if less than the default.
    """
    experiment = result.experiment
    problem = InverseProblem.of(
        experiment, runs, ReadingTable.of(runs, experiment), own and result.free_starts
    )
    problem = replace(problem, priors=result.priors) if own else problem
    unknowns, constants = problem.unknowns, result.constants
    if lacking := [name for name in unknowns.names if name not in constants]:
        raise InputError(
            f"The model has no {lacking[0]}. Test on no more runs than it was fitted to."
        )
    values = np.r_[[constants[name] for name in unknowns.names], unknowns.guesses]
    if own and len(result.values) == len(values):
        values = result.values
        problem = problem.without(np.isin(np.arange(len(problem.table)), result.glitches))
    solved: dict[Mesh, Misfit] = {}

    def solved_on(mesh: Mesh) -> Misfit:
        return solved.setdefault(mesh, Misfit(problem, mesh, values, linearised=False))

    def error(coarse: Misfit, fine: Misfit) -> float:
        levels = (
            result.levels[problem.table.columns]
            + 1e-4 * problem.table.ranges[problem.table.columns]
        )
        return math.sqrt(
            np.square((fine.model - coarse.model) / levels)[problem.used].mean()
        ) / min(accuracy, _ACCURACY)

    mesh = problem.first_mesh(values)
    mesh = refine(mesh, solved_on(mesh), solved_on, error)[0]
    return solved.get(mesh) or solved_on(mesh)


def latest(table: ReadingTable, shares: int = 1) -> Rows:
    """The readings in the last 15% of each run's snapshots, or in several such shares."""
    runs = table.clock[:, 0].astype(int)
    left = np.bincount(runs).cumsum()[runs] - np.arange(len(runs))
    counts = np.minimum(shares * np.ceil(HELD_OUT * np.bincount(runs)), np.bincount(runs) - 1)
    return np.asarray((left <= counts[runs])[table.snapshots])


@one_thread()
def without(misfit: Misfit, rows: Rows) -> np.ndarray:
    """The model's readings had it been fitted without `rows`, by one Gauss–Newton step."""
    slopes, weights = misfit.projection.without(misfit.jacobian), misfit.residuals.weights
    quadratic, own = misfit.quadratic, slopes[rows]
    lengths = quadratic.lengths
    curvature = (quadratic.curvature - own.T @ own) / np.outer(lengths, lengths)
    gradient = (quadratic.gradient - own.T @ misfit.residuals.values[rows]) / lengths
    if not len(lengths):
        return misfit.model
    step = -solve_symmetric(curvature + RIDGE * np.eye(len(lengths)), gradient) / lengths
    return np.asarray(misfit.model + slopes @ step / np.where(weights > 0, weights, np.inf))


def scores(misfit: Misfit, model: np.ndarray, rows: Rows) -> dict[str, float]:
    """The errors of `model` at `rows`, beside the white-noise floor and that of persistence."""
    table = misfit.problem.table
    scored = np.flatnonzero(rows & misfit.problem.used & (table.sides == 0))
    if not len(scored):
        return {}
    held = np.zeros(table.channels.max() + 1)
    held[table.channels[::-1]] = table.values[::-1]
    before = ~rows & (table.times < table.times[scored].min())
    held[table.channels[before]] = table.values[before]
    # The noise shows in steps from one time to the next; in a lone snapshot, between positions.
    lone = len(np.unique(table.channels[scored])) == len(scored)
    records = table.columns if lone else table.channels
    scored = scored[np.argsort(records[scored], kind="stable")]
    values, channels = table.values[scored], table.channels[scored]
    misses, scales = model[scored] - values, table.ranges[table.columns[scored]]
    steps = np.diff(misses / scales)[np.diff(records[scored]) == 0]
    norm = float(np.square(values / scales).mean()) or 1.0
    return {
        "relative_l2": math.sqrt(np.square(misses / scales).mean() / norm),
        "mse": float(np.square(misses).mean()),
        "floor": math.sqrt(np.square(steps).sum() / max(2 * len(steps), 1) / norm),
        "persistence": math.sqrt(np.square((held[channels] - values) / scales).mean() / norm),
    }
