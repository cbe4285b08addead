"""Small linear systems with constant coefficients. Each step is one product with a matrix."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sdelearn import deadline
from sdelearn.discretisation.radau import STAGES, StageSolver, dense_output, stage_times
from sdelearn.discretisation.system import Members, States, System, start_name
from sdelearn.discretisation.time_grid import TimeGrid

Stages = Float[np.ndarray, "member step stage unknown"]

_WORKSPACE = 2**18  # numbers in the stages of a stretch, to bound memory
_FEWEST_STEPS = 64  # of a stretch, so that its products stay large


def solve_linear(
    system: System, matrix: np.ndarray, time_grid: TimeGrid, start: States, members: Members
) -> States:
    """The states of a linear system at the time grid's readings.

    The first member is solved for. The others must lie close to it, since they are linearised
    about it: their differences are its sensitivities.
    """
    first = {name: values[:1] for name, values in members.items()}
    differs = np.zeros(len(start), bool)
    for name in members.keys() - {*map(start_name, system.setting.knots)}:
        differs |= (members[name] != first[name]).reshape(len(members[name]), -1).any(1)
    pushed = np.flatnonzero(differs)
    coasting = np.flatnonzero(~differs & (start != start[0]).any((1, 2)))
    own = {n: values[[0, *pushed]] if len(values) > 1 else values for n, values in members.items()}

    y, offsets = start[:1, 0], start[:, 0] - start[0]
    states = np.empty((len(start), len(time_grid.readings), system.size))
    for stretch in _stretches(matrix, np.asarray(system.mass), time_grid, max(len(pushed), 1)):
        times, read = stretch.stage_times, states[:, stretch.readings]
        begins, stages = stretch.taken(y, system.rates(times, np.zeros_like(start[:1]), first))
        y, read[:] = stages[:, -1, -1], stretch.read(begins, stages)
        if len(pushed):
            rates = system.rates(times, stages.reshape(1, len(times), -1), own)
            begins, stages = stretch.taken(offsets[pushed], rates[1:] - rates[0])
            offsets[pushed] = stages[:, -1, -1]
            read[pushed] += stretch.read(begins, stages)
        if len(coasting):
            begins, stages = stretch.taken(offsets[coasting], None)
            offsets[coasting] = stages[:, -1, -1]
            read[coasting] += stretch.read(begins, stages)
    return states


def _stretches(
    matrix: np.ndarray, mass: np.ndarray, time_grid: TimeGrid, members: int
) -> Iterator["_Stretch"]:
    """Split the steps into stretches, to bound memory and let the time limit end a solve."""
    lengths, groups = np.unique(time_grid.steps, return_inverse=True)
    solvers = [StageSolver(matrix, mass, length) for length in lengths]
    # Solving for Y, and not for Y − y, spares a product with the stiff matrix and its rounding.
    propagators = [solver.propagator() for solver in solvers]
    count = max(_WORKSPACE // (members * STAGES * len(mass)), _FEWEST_STEPS)
    for first in range(0, len(groups), count):
        if first:
            with deadline.unbudgeted():  # the work is counted once the solve is done
                deadline.check()
        steps = slice(first, first + count)
        yield _Stretch(time_grid, steps, groups[steps], solvers, propagators)


@dataclass(frozen=True)
class _Stretch:
    """Successive time steps. Those of one group have the same length, and so one solver."""

    time_grid: TimeGrid
    steps: slice
    groups: Int[np.ndarray, " step"]
    solvers: list[StageSolver]
    propagators: list[Float[np.ndarray, "unknown stage unknown"]]

    @property
    def stage_times(self) -> np.ndarray:
        return stage_times(
            self.time_grid.starts[self.steps], self.time_grid.steps[self.steps]
        ).ravel()

    @cached_property
    def readings(self) -> slice:
        """The slice of the time grid's readings that fall in these steps."""
        return slice(
            *np.searchsorted(self.time_grid.located[0], [self.steps.start, self.steps.stop])
        )

    def taken(
        self, start: Float[np.ndarray, "member unknown"], sources: States | None
    ) -> tuple[States, Stages]:
        """y at the beginning of each step, and its stages Y."""
        count, size = len(self.groups), start.shape[1]
        steps = {group: _where(self.groups == group) for group in np.unique(self.groups).tolist()}
        stages = np.zeros((len(start), count, STAGES, size))
        if sources is not None and sources.any():
            for group, own in steps.items():
                stages[:, own] = self.solvers[group](sources.reshape(stages.shape)[:, own])
        begins = np.empty((count + 1, *start.shape))
        begins[0], begins[1:] = start, stages[:, :, -1].swapaxes(0, 1)
        lasts = {group: np.ascontiguousarray(self.propagators[group][:, -1]) for group in steps}
        for before, after, group in zip(begins, begins[1:], self.groups.tolist(), strict=False):
            after += before.dot(lasts[group])
        begins = begins[:-1].swapaxes(0, 1)
        for group, own in steps.items():
            carried = begins[:, own].reshape(-1, size) @ self.propagators[group].reshape(size, -1)
            stages[:, own] += carried.reshape(len(start), -1, STAGES, size)
        return begins, stages

    def read(self, begins: States, stages: Stages) -> States:
        count, size = len(begins), begins.shape[-1]
        nodes = np.concatenate([begins[:, :, None], stages - begins[:, :, None]], 2)
        return np.stack([self._output @ own for own in nodes.reshape(count, -1, size)])

    @cached_property
    def _output(self) -> sparse.csr_array:
        """The matrix from y and Y − y of all steps to the states at the readings."""
        step, fraction = (own[self.readings] for own in self.time_grid.located)
        weights = np.c_[np.ones(len(step)), dense_output(fraction)]
        width = weights.shape[1]
        columns = (step[:, None] - self.steps.start) * width + np.arange(width)
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), np.arange(len(step) + 1) * width),
            (len(step), width * len(self.groups)),
        )


def _where(mask: np.ndarray) -> slice | np.ndarray:
    """An index that copies nothing if it takes all."""
    return slice(None) if mask.all() else mask
