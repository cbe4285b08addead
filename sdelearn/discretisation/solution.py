"""Solving one run, and reading the solution as an instrument would."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy import Expr

from sdelearn import deadline
from sdelearn.discretisation.explicit import solve_explicit
from sdelearn.discretisation.formulas import leaves, zeros
from sdelearn.discretisation.implicit import solve_implicit
from sdelearn.discretisation.jacobian import jacobian
from sdelearn.discretisation.linear import solve_linear
from sdelearn.discretisation.mesh import Mesh
from sdelearn.discretisation.places import Places
from sdelearn.discretisation.system import Members, RunSetting, States, System, member_count
from sdelearn.discretisation.time_grid import TimeGrid
from sdelearn.errors import DivergenceError
from sdelearn.experiment import Experiment
from sdelearn.experiment.formulas import TIME, names_in
from sdelearn.experiment.signs import dissipations
from sdelearn.experiment.structure import structure_of
from sdelearn.observations.limits import check_memory
from sdelearn.threads import one_thread

_SAMPLES_PER_STEP = 2  # samples of a signal or of a wave per time step, which has four stages
_OVERHEAD = 2e4  # fixed cost of a solve, in units of `Solution.work`
_SMALLER = "Take fewer times, or in a fit state the start with --model.initial."
_WORKSPACE = 2**22  # size of the states above which members are read one by one, to bound memory
_MOST_SNAPSHOTS = 32  # snapshots per spacing, geometric and even, that guide refinement


class IllPosedError(DivergenceError):
    """The law runs backwards in time at these constants, or against its condition."""


@dataclass(frozen=True, eq=False)
class Solution:
    system: System
    time_grid: TimeGrid
    states: States
    members: Members
    evaluations: int  # sequential evaluations of the rates; 0 for the linear solver

    @property
    def work(self) -> float:
        """A count that grows as the time of the solve does. Ten million take about a second."""
        system, steps = self.system, len(self.time_grid.steps)
        if not self.evaluations:
            return (
                system.size**2
                * (steps // 20 + len(set(self.time_grid.steps)) * (1 + system.size / 100))
                + (50 + 10 * system.size) * steps
                + _OVERHEAD
            )
        band = math.prod(own.degree + 1 for own in system.grid.axes.values())
        return self.evaluations * (system.size * band / 3 + _OVERHEAD / 8) + _OVERHEAD

    def sampled(self, formula: Expr, places: Places) -> dict[Any, np.ndarray]:
        """The values ([member,] reading) of a formula's leaves other than constants."""
        grid, constants = self.system.grid, {p.name for p in self.system.experiment.parameters}
        values: dict[Any, np.ndarray] = {}
        for leaf in leaves(formula):
            key = leaf.name if leaf.is_Symbol else leaf
            if key == TIME.name:
                values[key] = places.times[places.snapshots]
            elif key in grid.axes:
                values[key] = places.positions[places.probes, list(grid.axes).index(key)]
            elif key not in constants:
                with np.errstate(all="ignore"):
                    values[key] = self._leaf_at(leaf, places)
        return values

    def _leaf_at(self, leaf: Expr, places: Places) -> np.ndarray:
        """A leaf's values at the places, computed member by member if the states are large."""
        system, times = self.system, self.time_grid.readings
        if self.states.size <= _WORKSPACE:
            return places.sampled(system.grid, system.scope(times, self.states, self.members)(leaf))
        values = np.empty((len(self.states), len(places.probes)))
        for n, states in enumerate(self.states):
            member = {name: own[[n % len(own)]] for name, own in self.members.items()}
            values[n] = places.sampled(system.grid, system.scope(times, states[None], member)(leaf))
        return values

    def profiles(self) -> list[np.ndarray]:
        """The first member's fields at some times, and their stated starts, scaled to order one."""
        system, first = self.system, {name: own[:1] for name, own in self.members.items()}
        count = len(self.time_grid.readings)
        some = np.unique(np.geomspace(1, count, _MOST_SNAPSHOTS).round().astype(int)) - 1
        some = np.union1d(some, np.linspace(0, count - 1, _MOST_SNAPSHOTS).astype(int))
        states = self.states[:1, some].reshape(1, len(some), *system.shape)
        with np.errstate(all="ignore"):
            starts, values = system.broken_start(first), []
        for number, name in enumerate(system.experiment.equations):
            own = [system.grid.broken(states[:, :, number])]
            own += [starts[name]] * (name not in system.setting.knots)
            size = max(map(np.ptp, own)) or math.inf
            values += [one / size for one in own]
        return values


@one_thread()
def solve(
    experiment: Experiment,
    setting: RunSetting,
    mesh: Mesh,
    members: Members,
    times: np.ndarray,
    tolerance: float = 0.0,
) -> Solution:
    """The states at some times, none before the start.

    The members must lie close together, as for finite differences, and agree in the constants that
    move an end or a break.

    Args:
        tolerance: that of Newton's iteration; 0 takes one that suits the mesh.

    Raises:
        DivergenceError: if the solution does not stay finite.
    """
    constants = {name: float(own[0]) for name, own in members.items() if own.ndim == 1}
    time_grid = time_grid_of(experiment, setting, mesh, constants, times)
    system = System(experiment, setting, mesh.grid_for(experiment, constants), len(time_grid.steps))
    shape = member_count(members), len(times), system.size
    check_memory(8 * math.prod(shape), f"A solution at {len(times):,} times", _SMALLER)
    with np.errstate(all="ignore"):
        start, members = system.start(members)
        first = {name: own[:1] for name, own in members.items()}
        _check_posed(system, start[:1], first)
        if system.is_constant and system.is_small:
            matrix = jacobian(system, setting.time, start[0, 0], first)
            states, count = solve_linear(system, np.asarray(matrix), time_grid, start, members), 0
        elif (
            len(system.grid.axes) > 1
            and system.structure.degenerate
            and not experiment.names.second_order
        ):
            states, count = solve_explicit(system, time_grid, start, members, mesh.halvings)
        else:
            states, count = solve_implicit(
                system, time_grid, start, members, mesh.halvings, tolerance
            )
    if not np.isfinite(states).all():
        raise DivergenceError("The solution does not stay finite.")
    solution = Solution(system, time_grid, states, members, count)
    deadline.spend(solution.work * math.sqrt(len(states)) * (not count))  # others count as they go
    return solution


def _check_posed(system: System, start: States, member: Members) -> None:
    scope = system.law_scope(np.array([system.setting.time]), start, member)
    for field, axis, coefficient in dissipations(system.experiment):
        own = scope(coefficient)
        if own.min() < -1e-3 * own.max(initial=0):  # a spline through a start may ring a little
            raise IllPosedError(
                f"the highest derivative of {field} along {axis} has the sign at which short waves "
                "grow without bound"
            )
    for c in system.experiment.conditions:
        if (
            system.experiment.order(c.field, c.end[0]) == 1
            and system.experiment.top(c.field) == c.field
        ):
            inflow = (2 * c.end[1] - 1) * scope.at(
                c.end, system.experiment.leading(c.field, c.end[0])
            )
            if inflow.max() < 0:
                raise IllPosedError(f"{c.field} flows out at the end that has {c.text!r}")


def time_grid_of(
    experiment: Experiment,
    setting: RunSetting,
    mesh: Mesh,
    constants: Mapping[str, float],
    times: np.ndarray,
) -> TimeGrid:
    span = setting.time, max(times[-1], setting.time)
    breaks = structure_of(experiment).breaks[TIME.name]
    switches = {zero for one in breaks for zero in zeros(one, TIME.name, constants, span)}
    close = 1e-9 * (span[1] - span[0])
    events = [span[0]]
    for switch in sorted(switches):
        if events[-1] + close < switch < span[1] - close:
            events.append(switch)
    silent = {*experiment.names.inputs} - names_in(*experiment.formulas)
    clocks = [signal.times for name, signal in setting.signals.items() if name not in silent]
    clocks += [times] * bool(experiment.names.second_order)
    spacings = [np.median(np.diff(own)) for own in clocks if len(own) > 1]
    return TimeGrid.of(
        events, times, _SAMPLES_PER_STEP * min(spacings, default=math.inf), mesh.halvings
    )
