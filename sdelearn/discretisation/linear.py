"""Small linear systems with constant coefficients. Each step is one product with a matrix."""

from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy import sparse

from sdelearn.discretisation.clock import Clock
from sdelearn.discretisation.radau import A_INVERSE, StageSolver, dense_output, stage_times
from sdelearn.discretisation.system import Members, States, System, start_name

Stages = Float[np.ndarray, "member step stage unknown"]


def solve_linear(
    system: System, matrix: np.ndarray, clock: Clock, start: States, members: Members
) -> States:
    """At the clock's readings.

    The first member is solved for. The others must lie close to it, since they are linearised
    about it: their differences are its sensitivities.
    """
    steps = _Steps(matrix, np.asarray(system.mass), clock)
    times = stage_times(clock.starts, clock.steps).ravel()
    first = {name: values[:1] for name, values in members.items()}
    sources = system.rates(times, np.zeros((1, 1, system.size)), first)
    begins, changes = steps.taken(start[:1, 0], sources)
    states = steps.read(begins, changes)
    if len(start) == 1:
        return states
    differs = np.zeros(len(start), bool)
    for name in members.keys() - {*map(start_name, system.setting.knots)}:
        differs |= (members[name] != first[name]).reshape(len(members[name]), -1).any(1)
    pushed = np.flatnonzero(differs)
    offsets = np.zeros((len(start), *states.shape[1:]))
    if len(pushed):
        own = {
            n: values[[0, *pushed]] if len(values) > 1 else values for n, values in members.items()
        }
        rates = system.rates(times, (begins[:, :, None] + changes).reshape(1, len(times), -1), own)
        offsets[pushed] = steps.read(
            *steps.taken(start[pushed, 0] - start[0], rates[1:] - rates[0])
        )
    if len(coasting := np.flatnonzero(~differs & (start != start[0]).any((1, 2)))):
        offsets[coasting] = steps.read(*steps.taken(start[coasting, 0] - start[0], None))
    return states + offsets


class _Steps:
    """The steps of a clock, grouped by their length."""

    def __init__(self, matrix: np.ndarray, mass: np.ndarray, clock: Clock) -> None:
        self.clock, self.size = clock, len(mass)
        lengths, self.groups = np.unique(clock.steps, return_inverse=True)
        self.solvers = [StageSolver(matrix, mass, length) for length in lengths]
        # Solving for Y, and not for Y − y, spares a product with the stiff matrix and its rounding.
        self.propagators = [solver.propagator() for solver in self.solvers]

    def taken(
        self, start: Float[np.ndarray, "member unknown"], sources: States | None
    ) -> tuple[States, Stages]:
        """y at the beginning of each step, and Y − y."""
        count = len(self.groups)
        stages = np.zeros((len(start), count, len(A_INVERSE), self.size))
        if sources is not None and sources.any():
            sources = sources.reshape(stages.shape)
            for group, solve in enumerate(self.solvers):
                stages[:, self.groups == group] = solve(sources[:, self.groups == group])
        begins = np.empty((count + 1, *start.shape))
        begins[0], begins[1:] = start, stages[:, :, -1].swapaxes(0, 1)
        lasts = [np.ascontiguousarray(propagator[:, -1]) for propagator in self.propagators]
        for before, after, group in zip(begins, begins[1:], self.groups.tolist(), strict=False):
            after += before @ lasts[group]
        begins = begins[:-1].swapaxes(0, 1)
        for group, propagator in enumerate(self.propagators):
            own = begins[:, self.groups == group]
            carried = own.reshape(-1, self.size) @ propagator.reshape(self.size, -1)
            stages[:, self.groups == group] += carried.reshape(*own.shape[:2], -1, self.size)
        return begins, stages - begins[:, :, None]

    def read(self, begins: States, changes: Stages) -> States:
        count = len(begins)
        nodes = np.concatenate([begins[:, :, None], changes], 2).reshape(count, -1, self.size)
        return np.stack([self._output @ own for own in nodes])

    @cached_property
    def _output(self) -> sparse.csr_array:
        """From y and Y − y of all steps to the states at the readings."""
        step, fraction = self.clock.located
        weights = np.c_[np.ones(len(step)), dense_output(fraction)]
        width = weights.shape[1]
        columns, starts = step[:, None] * width + np.arange(width), np.arange(len(step) + 1) * width
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), (len(step), width * len(self.groups))
        )
