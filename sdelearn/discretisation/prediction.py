"""Readings of an experiment whose constants are given, to a stated accuracy."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from sdelearn.discretisation.formulas import pointwise
from sdelearn.discretisation.mesh import Mesh, first_mesh
from sdelearn.discretisation.places import Places
from sdelearn.discretisation.refinement import refine
from sdelearn.discretisation.solution import Solution, solve
from sdelearn.discretisation.system import Members, RunSetting
from sdelearn.errors import DivergenceError
from sdelearn.experiment import Experiment
from sdelearn.threads import one_thread

TOLERANCE = 3e-7
"""The default error of a prediction, relative to the range of the readings."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """The readings of a solve: `values` are (reading,), by the name of their formula."""

    solutions: list[Solution]
    values: dict[str, np.ndarray]


@one_thread()
def predict(
    experiment: Experiment,
    setting: RunSetting,
    member: Members,
    wanted: Mapping[str, tuple[Expr, Places]],
    tolerance: float = TOLERANCE,
    ranges: Mapping[str, float] | None = None,
) -> tuple[dict[str, np.ndarray], Mesh, float]:
    """The values of each formula at its places, the mesh, and the relative error reached.

    All places must share their times.

    Args:
        ranges: lower bounds on the scales of the errors, since a few readings may span no range.
    """
    constants = {name: float(own[0]) for name, own in member.items() if own.ndim == 1}
    times, last = next(iter(wanted.values()))[1].times, dict[Mesh, Prediction]()
    # The start may have a jump, or noise, which is no error of the solve.
    later = {
        n: (own.times > setting.time)[own.snapshots] | (times[-1] == setting.time)
        for n, (_, own) in wanted.items()
    }

    def solved_on(mesh: Mesh) -> Prediction:
        solution = solve(experiment, setting, mesh, member, times)
        last[mesh] = Prediction(
            [solution], {n: own[0] for n, own in read(solution, wanted).items()}
        )
        return last[mesh]

    def error(coarse: Prediction, fine: Prediction) -> float:
        sizes = {n: max(_size(own), (ranges or {}).get(n, 0)) for n, own in fine.values.items()}
        misses = (
            abs(coarse.values[n] - fine.values[n])[later[n]].max(initial=0) / size
            for n, size in sizes.items()
        )
        return float(max(misses)) / tolerance

    mesh = first_mesh(experiment, constants, [setting], [own for _, own in wanted.values()])
    mesh, excess = refine(mesh, solved_on(mesh), solved_on, error)
    return (last.get(mesh) or solved_on(mesh)).values, mesh, excess * tolerance


def _size(values: np.ndarray) -> float:
    """The range of `values`; their size if they are steady, as the range is then solver error."""
    extent, largest = np.ptp(values), abs(values).max()
    return float(extent if extent > 1e-6 * largest else largest or 1)


@one_thread()
def read(solution: Solution, wanted: Mapping[str, tuple[Expr, Places]]) -> dict[str, np.ndarray]:
    """Each formula's readings (member, reading); none may have per-probe or per-time constants."""
    constants = {name: own[:, None] for name, own in solution.members.items() if own.ndim == 1}
    values = {}
    for name, (formula, places) in wanted.items():
        own = pointwise(formula, constants | solution.sampled(formula, places))
        values[name] = np.broadcast_to(own, (len(solution.states), len(places.probes)))
        if not np.isfinite(own).all():
            raise DivergenceError(f"The formula for {name} has no finite value.")
    return values
