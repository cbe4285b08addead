"""Propagating the noise of readings that the model takes as given."""

import math

import numpy as np
from jaxtyping import Float
from scipy import signal

from sdelearn.discretisation.system import start_name
from sdelearn.estimation.readings.misfit import Misfit

_DRAWS = (4, 32)  # least and most random draws
_WORK = 4e6  # for all draws, as `Solution.work` counts it
_SMALL = 1e-4  # factor on the noise, so that the response is linear


def propagated_noise(misfit: Misfit, correlation: float) -> Float[np.ndarray, "draw reading"]:
    """The changes of the weighted residuals under random noise in driven ends and given starts.

    Such noise reaches all probes at once, so their own scatter does not show it. It is as strong as
    in the fitted readings, unless the roughness of a driving record shows that it is weaker.
    """
    problem, rng = misfit.problem, np.random.default_rng(0)
    table, count = (
        problem.table,
        int(np.clip(_WORK / sum(s.work for s in misfit.solutions), *_DRAWS)),
    )
    levels, found = misfit.residuals.levels * table.typical_spreads, np.zeros((count, len(table)))
    for run, setting in enumerate(problem.settings):
        members = problem.member(run, misfit.values[None])
        noise = {}
        for name, column in problem.drives[run].items():
            values = setting.signals[name].values
            level = min(levels[column], roughness(values, correlation))
            white = rng.standard_normal((count, *values.shape))
            white[:, 1:] *= math.sqrt(1 - correlation**2)
            noise[name] = level * signal.lfilter([1], [1, -correlation], white, axis=1)
        for name, start in problem.starts[run].items():
            if not start.fitted:
                noise[start_name(name)] = levels[start.column] * start.profile.noise(rng, count)
        for name, own in noise.items():
            members[name] = members.get(name, 0) + _SMALL * np.concatenate([0 * own[:1], own])
        for series, own in misfit.readings(run, members) if noise else ():
            found[:, series.rows] = (own[1:] - own[0]) / _SMALL
    found = np.where(problem.used, found, 0) * misfit.residuals.weights
    return found if found.any() else found[:0]


def roughness(values: np.ndarray, correlation: float) -> float:
    """The largest noise that a record's second differences leave room for."""
    if len(values) < 3:
        return math.inf
    share = 2 * (1 - correlation) * (3 - correlation)
    return math.sqrt(np.square(np.diff(values, 2, axis=0)).mean() / share)
