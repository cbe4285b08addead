"""One run of an experiment on a grid, as mass × dy/dt = rates(t, y)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy
from jaxtyping import Float
from scipy import sparse
from sympy import Expr, Symbol

from sdelearn import deadline
from sdelearn.discretisation.boundary import EndRow, galerkin_tests
from sdelearn.discretisation.elements import Matrix, along
from sdelearn.discretisation.forms import forms_of
from sdelearn.discretisation.grid import Grid
from sdelearn.discretisation.scope import FormulaScope, face_of
from sdelearn.discretisation.signals import Signal, to_nodes
from sdelearn.experiment import Experiment
from sdelearn.experiment.formulas import TIME
from sdelearn.experiment.structure import Structure, structure_of

Members = Mapping[str, np.ndarray]
"""Several sets of values, which are solved together: each constant (member,); under `start_name`,
each start that samples give (member, *knot); and under a signal's name, any change of its samples
(member, time, *knot). One value may serve all members."""

States = Float[np.ndarray, "member time unknown"]

_MOST_INVERSIONS = 50  # Newton iterations that solve an observation formula for the initial field
_DENSE = 70**3  # the cube of the size at which an inverse costs as much as a sparse step


@dataclass(frozen=True, eq=False)
class RunSetting:
    """What distinguishes a run, beside the values of its constants.

    Attributes:
        time: the time of its start.
        signals: the inputs, and by `drive_name` what drives an end.
        knots: for each component with a sampled start, the sample positions along each axis.
        sizes: the typical magnitude of each field.
    """

    time: float
    signals: dict[str, Signal] = field(default_factory=dict)
    knots: dict[str, tuple[np.ndarray, ...]] = field(default_factory=dict)
    sizes: dict[str, float] = field(default_factory=dict)


def start_name(component: str) -> str:
    return f"start of {component}"


def member_count(members: Members) -> int:
    return max(map(len, members.values()), default=1)


class System:
    """A semi-discrete system, whose y holds the continuous values of each component in turn."""

    def __init__(self, experiment: Experiment, setting: RunSetting, grid: Grid, steps: int) -> None:
        self.steps = steps
        self.experiment, self.setting, self.grid = experiment, setting, grid
        self.structure: Structure = structure_of(experiment)
        self.shape = (len(experiment.components), *grid.shape)
        self.size = math.prod(self.shape)
        self._numbers = {name: number for number, name in enumerate(experiment.components)}
        self._rows, self._densities, nodal = forms_of(experiment)
        self._equations = nodal or experiment.equations
        self._law_grid = grid.nodal if nodal else grid
        self._tests = galerkin_tests(self._rows, grid)
        self._ones = (1,) * len(grid.axes)
        self._to_nodes: dict[tuple[str, Grid], dict[int, np.ndarray]] = {}

    @cached_property
    def is_constant(self) -> bool:
        """Whether it is linear, with coefficients that do not vary in time."""
        varying = {name for name, signal in self.setting.signals.items() if len(signal.times) > 1}
        coefficients = self.structure.coefficients
        return coefficients is not None and not coefficients & {TIME.name, *varying}

    @property
    def is_small(self) -> bool:
        """Whether dense matrices are the quicker. An inverse pays only if it serves many steps."""
        return self.size**3 <= _DENSE * (self.steps if self.is_constant else 1)

    @cached_property
    def mass(self) -> Matrix:
        """The mass matrix: the identity, except at conditions.

        Algebraic equations have zero rows.
        """
        law, own = np.ones(self.shape), np.zeros(self.shape)
        for row in self._rows:
            if row.penalty is None:
                number, face = self._numbers[row.component], self._face(row)
                law[number][face], own[number][face] = 0, not row.is_algebraic
        if not self._tests:
            diagonal = (law + own).ravel()
            return np.diag(diagonal) if self.is_small else sparse.diags_array(diagonal).tocsr()
        blocks = [
            reduce(
                sparse.kron,
                [self._tests.get((n, a), np.eye(e.size)) for a, e in self.grid.axes.items()],
                [[1.0]],
            )
            for n in self.experiment.components
        ]
        mass = sparse.diags_array(law.ravel()) @ sparse.block_diag(blocks)
        mass = sparse.csr_array(mass + sparse.diags_array(own.ravel()))
        return mass.toarray() if self.is_small else mass

    def scope(
        self, t: np.ndarray, y: States, members: Members, grid: Grid | None = None
    ) -> FormulaScope:
        fields, on = y.reshape(*y.shape[:2], *self.shape), grid or self.grid

        def named(name: str) -> np.ndarray:
            if name in self._numbers:
                return on.broken(fields[:, :, self._numbers[name]])
            return self._given(name, t, members, on)

        return FormulaScope(on, named, self.structure.aligned)

    def law_scope(self, t: np.ndarray, y: States, members: Members) -> FormulaScope:
        """The scope for the law, with non-negative fields clipped at zero."""
        if self.structure.positive:
            y = np.maximum(y, self._floors)
        return self.scope(t, y, members, self._law_grid)

    @cached_property
    def _floors(self) -> np.ndarray:
        own = [0 if name in self.structure.positive else -np.inf for name in self._numbers]
        return np.repeat(own, self.size // len(own))

    def rates(self, t: Float[np.ndarray, " time"], y: States, members: Members) -> States:
        scope = self.law_scope(t, y, members)
        batch = (max(len(y), member_count(members)), max(y.shape[1], len(t)))
        deadline.spend(deadline.SECOND / 2e3 + math.prod(batch) * self.size)
        rates = np.empty((*batch, *self.shape))
        for name, side in self._equations.items():
            top = self._numbers[self.experiment.top(name)]
            if top != self._numbers[name]:
                rates[:, :, self._numbers[name]] = y.reshape(*y.shape[:2], *self.shape)[:, :, top]
            rates[:, :, top] = self._assembled(scope, name, scope(side))
        for (name, axis), tests in self._tests.items():
            own = rates[:, :, self._numbers[name]]
            own[...] = along(tests, own, self.grid.dimensions[axis])
        unclipped = self.scope(t, y, members, scope.grid) if self.structure.positive else scope
        for row in self._rows:
            own = rates[:, :, self._numbers[row.component]][self._face(row)]
            rest = self._on_end(unclipped if row.penalty is None else scope, row, row.rest)
            if row.penalty is not None:
                stiffness = self._stiffness(scope, row)
                own += stiffness * rest
                if row.inertia != 0:
                    own /= 1 - stiffness * self._on_end(scope, row, row.inertia)
            else:
                own[...] = (
                    rest if row.is_algebraic else -rest / self._on_end(scope, row, row.inertia)
                )
        return rates.reshape(*batch, -1)

    def start(self, members: Members) -> tuple[States, Members]:
        """y at the start, and the members with the values that ends keep from it."""
        t = np.array([self.setting.time])
        y = np.zeros((member_count(members), 1, *self.shape))
        flat = y.reshape(len(y), 1, -1)
        for name, values in self.broken_start(members).items():
            y[:, :, self._numbers[name]] = self._assembled(
                self.scope(t, flat, members), name, values
            )
        for one in self.experiment.initial:
            if one.end is not None:
                scope, number = self.scope(t, flat, members), self._numbers[one.component]
                own = y[:, :, number][face_of(self.grid, one.end)]
                value = self.grid.continuous(scope.at(one.end, one.value))
                own[...] = value + (own - value) * self._bulk_share(scope, one.component, one.end)
        kept = {}
        for row in self._rows:
            if row.kept:
                rest = row.rest.xreplace({Symbol(row.kept): sympy.S.Zero})
                kept[row.kept] = self.scope(t, flat, members, self._law_grid).at(row.end, rest)[
                    :, 0
                ]
        return flat, {**members, **kept}

    def broken_start(self, members: Members) -> dict[str, np.ndarray]:
        """Each component's start as broken values (member, 1, *node), before jumps are averaged."""
        t, starts = np.array([self.setting.time]), dict[str, np.ndarray]()

        def named(name: str) -> np.ndarray:
            return starts[name] if name in starts else self._given(name, t, members, self.grid)

        def scope() -> FormulaScope:
            return FormulaScope(self.grid, named, self.structure.aligned)

        for name, matrices in self._start_matrices.items():
            starts[name] = values = _interpolated(members[start_name(name)][:, None], matrices)
            if name in self.experiment.equations and self.experiment.gauge(name):
                # The samples are readings, so Newton's method solves the gauge for the field.
                gauge, size = self.experiment.neutral_gauge(name), self.setting.sizes.get(name, 1)
                if gauge != Symbol(name):
                    starts[name] = np.full_like(values, size)
                    for _ in range(_MOST_INVERSIONS):
                        change = (values - scope()(gauge)) / scope()(gauge.diff(Symbol(name)))
                        starts[name] = starts[name] + change
                        if not abs(change).max() > 1e-13 * size:
                            break
        for one in self.experiment.initial:
            if one.end is None and one.component not in starts:
                starts[one.component] = scope()(one.value)
        return starts

    @cached_property
    def _start_matrices(self) -> dict[str, dict[int, np.ndarray]]:
        return {name: to_nodes(knots, self.grid) for name, knots in self.setting.knots.items()}

    def _given(self, name: str, t: np.ndarray, members: Members, grid: Grid) -> np.ndarray:
        if name in self.setting.signals:
            signal = self.setting.signals[name]
            values = signal.in_time(t)
            if name in members:
                values = values + signal.disturbance(members[name], t)
            if (name, grid) not in self._to_nodes:
                self._to_nodes[name, grid] = to_nodes(signal.knots, grid)
            return _interpolated(values, self._to_nodes[name, grid])
        if name in members:
            own = members[name]
            return own.reshape(-1, 1, *self._ones) if own.ndim == 1 else own[:, None]
        if name == TIME.name:
            return t.reshape(-1, *self._ones)
        return grid.lying(grid.axes[name].nodes, name)

    def _assembled(self, scope: FormulaScope, name: str, broken: np.ndarray) -> np.ndarray:
        if name not in self._densities:
            return scope.grid.continuous(broken)
        density = scope(self._densities[name])
        return np.asarray(self.grid.continuous(density * broken) / self.grid.continuous(density))

    def _face(self, row: EndRow) -> tuple[Any, ...]:
        return face_of(self.grid, row.end, row.depth)

    def _on_end(self, scope: FormulaScope, row: EndRow, formula: Expr) -> np.ndarray:
        return scope.grid.continuous(scope.at(row.end, formula))

    def _stiffness(self, scope: FormulaScope, row: EndRow) -> np.ndarray:
        """The rate at an end per unit of a natural condition's residual."""
        axis, side = row.end
        mass = self.grid.axes[axis].masses[-side]
        return np.asarray((1 - 2 * side) / mass * self._on_end(scope, row, row.penalty))

    def _bulk_share(
        self, scope: FormulaScope, component: str, end: tuple[str, int]
    ) -> np.ndarray | float:
        """The share of an end node's mass outside its reservoir, to keep the start's total."""
        for row in self._rows:
            if (row.component, row.end) == (component, end) and row.penalty is not None:
                inertia = self._on_end(scope, row, row.inertia)
                return 1 / (1 - self._stiffness(scope, row) * inertia)
        return 0.0


def _interpolated(values: np.ndarray, matrices: Mapping[int, np.ndarray]) -> np.ndarray:
    for dimension, matrix in matrices.items():
        values = along(matrix, values, dimension)
    return values
