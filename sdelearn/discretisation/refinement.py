"""Refining a mesh until a finer one would change nothing that matters."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from sdelearn.discretisation.mesh import Mesh
from sdelearn.discretisation.solution import Solution
from sdelearn.errors import DivergenceError

MOST_WORK = 2e7
"""The limit on one solve's `Solution.work`, which is a second or two."""

_MOST_ROUNDS = 24  # of refinement
_PATIENCE = 6  # rounds in which the error must halve
_FAR_BELOW = 30  # time is not refined while its error is this many times less than that in space


class Solved(Protocol):
    @property
    def solutions(self) -> list[Solution]: ...


AnySolved = TypeVar("AnySolved", bound=Solved)


def refine(
    mesh: Mesh,
    coarse: AnySolved,
    solved_on: Callable[[Mesh], AnySolved],
    error: Callable[[AnySolved, AnySolved], float],
) -> tuple[Mesh, float]:
    """A mesh whose error is below 1, or else the finest that can be afforded; and its error.

    Space and time are each compared with a better mesh, and refined if they are at fault.

    Args:
        coarse: what has been solved on `mesh`.
        error: the first solve's error, judged by the second, as a multiple of the tolerance.
    """

    def error_against(finer: Mesh) -> float:
        try:
            return error(coarse, solved_on(finer))
        except DivergenceError:
            return math.inf

    errors: list[float] = []
    for _ in range(_MOST_ROUNDS):
        check = mesh.finer_in_space()
        in_space = error_against(check) if mesh.partitions else 0.0
        work = max(solution.work for solution in coarse.solutions) * _growth(mesh, check)
        if in_space > 1 and work * _growth(mesh, check) > MOST_WORK and in_space < math.inf:
            # Checking the finer mesh would cost too much. At first order or better, its error is no
            # larger than its difference from this one.
            return check, in_space
        in_time = error_against(mesh.finer_in_time())
        errors.append(max(in_space, in_time))
        stalled = len(errors) > _PATIENCE and not errors[-1] < min(errors[:-_PATIENCE]) / 2
        if errors[-1] <= 1 or work > MOST_WORK or stalled:
            break
        profiles = (own for solution in coarse.solutions for own in solution.profiles())
        finer = mesh.refined(list(profiles)) if in_space > 1 else mesh
        finer = finer.finer_in_time() if in_time > max(in_space / _FAR_BELOW, 1) else finer
        try:
            mesh, coarse = finer, solved_on(finer)
        except DivergenceError:
            break
    return mesh, errors[-1]


def _growth(mesh: Mesh, finer: Mesh) -> float:
    """The estimated ratio of the work of a solve on `finer` to that on `mesh`."""
    return float((math.prod(finer.grid.shape) / math.prod(mesh.grid.shape)) ** 1.5)
