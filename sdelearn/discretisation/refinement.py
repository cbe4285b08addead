"""Refining a mesh until a finer one would change nothing that matters."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from sdelearn.discretisation.mesh import Mesh
from sdelearn.discretisation.solution import Solution
from sdelearn.errors import DivergenceError

MOST_WORK = 1e8
"""Of one solve, as `Solution.work` counts it. That is some seconds."""

_MOST_ROUNDS = 24
_PATIENCE = 6  # rounds in which the error must halve
_FAR_BELOW = 30  # an error in time that is so much less than that in space can wait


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
        error: of the first, given the second, as a multiple of what may be tolerated.
    """

    def error_against(finer: Mesh) -> float:
        try:
            return error(coarse, solved_on(finer))
        except DivergenceError:
            return math.inf

    errors: list[float] = []
    for _ in range(_MOST_ROUNDS):
        in_space = error_against(mesh.finer_in_space()) if mesh.partitions else 0.0
        in_time = error_against(mesh.finer_in_time())
        spent = 4 * max(solution.work for solution in coarse.solutions) > MOST_WORK
        errors.append(max(in_space, in_time))
        stalled = len(errors) > _PATIENCE and not errors[-1] < min(errors[:-_PATIENCE]) / 2
        if errors[-1] <= 1 or spent or stalled:
            break
        profiles = (own for solution in coarse.solutions for own in solution.profiles())
        finer = mesh.refined(list(profiles)) if in_space > 1 else mesh
        finer = finer.finer_in_time() if in_time > max(in_space / _FAR_BELOW, 1) else finer
        try:
            mesh, coarse = finer, solved_on(finer)
        except DivergenceError:
            break
    return mesh, errors[-1]
