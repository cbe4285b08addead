"""A batch of forecasts of a stated experiment, as the members of one solve on elements.

That solve is NumPy's, so its Jacobian comes from further members, each with one value changed.
All take the same steps, so their differences are smooth (Bock's internal differentiation).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from scipy.interpolate import CubicHermiteSpline
from sympy import Expr
from torch import Tensor
from torch.autograd.function import once_differentiable

from sdelearn.discretisation.mesh import Mesh
from sdelearn.discretisation.places import Places
from sdelearn.discretisation.prediction import read
from sdelearn.discretisation.signals import Signal
from sdelearn.discretisation.solution import solve
from sdelearn.discretisation.system import start_name
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.readings.profiles import on_grid
from sdelearn.experiment.formulas import names_in
from sdelearn.experiment.structure import structure_of
from sdelearn.models.differentiable.batch import BatchRequest
from sdelearn.models.differentiable.signals import slopes_of
from sdelearn.models.rerun import Rerun, explained

_NEWTON = 1e-10  # of a field: what an iteration leaves must not show in a finite difference
_STEP = 1e-4  # of a value's size, for central differences
_WORKSPACE = 2**23  # values at the nodes of the members that are solved together

Arrays = dict[str, Float[np.ndarray, "member *value"]]
Wanted = Mapping[str, tuple[Expr, Places]]


def evolve_members(
    batch: BatchRequest,
    run: Rerun,
    wanted: Wanted,
    input_sizes: Mapping[str, float],
    mesh_for: Callable[[Rerun], Mesh],
) -> dict[str, Float[Tensor, "batch reading"]]:
    """The readings of a batch, differentiable in its starts and inputs.

    `run` is the batch's first, and `mesh_for` finds a mesh on which one run is accurate.
    """
    experiment, setting = run.experiment, run.setting
    tensors, sizes, knots, signals = {}, {}, dict(setting.knots), dict(setting.signals)
    where = batch.where.samples()[1]
    for field in experiment.names.fields if run.takes_start else ():
        if gauge := experiment.gauge(field):
            for name, given in ((field, batch.starts), (experiment.top(field), batch.rates)):
                if given and (name != field or given is batch.starts):
                    tensors[start_name(name)] = given[gauge[0]]
                    knots[name] = on_grid(where, np.zeros(len(where)))[0]
                    sizes[start_name(name)] = setting.sizes.get(field, 1.0)
    if any(own.is_complex() for own in tensors.values()):
        raise InputError(
            "u0 or rate is complex, but the model's field is real. Pass its real part."
        )
    scattered = {} if batch.where.points is None else dict.fromkeys(tensors, where)
    for symbol, name in zip(experiment.names.inputs, experiment.labels.inputs, strict=True):
        if (values := batch.inputs.get(name)) is not None:
            own, sizes[symbol] = signals[symbol], input_sizes.get(name) or 1.0
            values = values.reshape(batch.size, *own.values.shape)
            signals[symbol] = _MemberSignal(own.times, own.knots, np.zeros_like(own.values))
            if len(own.times) > 1:
                slopes = slopes_of(own.times, values, sizes[symbol])
                values = torch.cat([values, slopes * np.diff(own.times).mean()], 1)
            tensors[symbol] = values

    run = replace(run, setting=replace(setting, knots=knots, signals=signals))
    members = _Members(run, wanted, sizes, scattered)
    arrays = {name: own.numpy(force=True) for name, own in tensors.items()}
    meshes = [
        mesh_for(replace(run, member=members.complete(_rows(arrays, [row]))))
        for row in _demanding(arrays, sizes)
    ]
    members.mesh = replace(
        reduce(Mesh.as_fine_as, meshes), halvings=max(mesh.halvings for mesh in meshes)
    )
    if tensors:
        readings = _Solve.apply(members, tuple(tensors), *tensors.values())
    else:
        readings = torch.from_numpy(members.readings({})).expand(batch.size, -1)
    counts = [len(places.probes) for _, places in wanted.values()]
    return dict(zip(wanted, readings.split(counts, 1), strict=True))


class _MemberSignal(Signal):
    """A signal that differs by member: its samples, then their slopes times the mean interval."""

    def disturbance(self, changes: np.ndarray, t: np.ndarray) -> np.ndarray:
        if len(self.times) == 1:
            return changes
        return np.moveaxis(
            np.tensordot(self._weights(t.clip(*self.times[[0, -1]])), changes, (1, 1)), 0, 1
        )

    @cached_property
    def _weights(self) -> CubicHermiteSpline:
        values, slopes = np.split(np.eye(2 * len(self.times)), 2)
        return CubicHermiteSpline(self.times, values, slopes / np.diff(self.times).mean())


class _Members:
    """The readings of one run as a function of some of its arrays, on one mesh.

    Args:
        sizes: the typical magnitude of each array.
        scattered: for those that are given at scattered points, the points.
    """

    mesh: Mesh

    def __init__(
        self,
        run: Rerun,
        wanted: Wanted,
        sizes: Mapping[str, float],
        scattered: Mapping[str, np.ndarray],
    ) -> None:
        self.run, self.wanted, self.sizes, self.scattered = run, wanted, sizes, scattered
        self.times = next(iter(wanted.values()))[1].times
        experiment, structure = run.experiment, structure_of(run.experiment)
        self.is_linear = structure.coefficients is not None
        self.scaling = (structure.coefficients or frozenset()) & {*sizes}
        varying = {*experiment.components, *sizes}
        self.is_affine = (
            self.is_linear
            and not self.scaling
            and not names_in(*experiment.formulas) & {*experiment.names.inputs} & {*sizes}
            and all(formula.is_Symbol for formula, _ in wanted.values())
            and not any(names_in(one.value) & varying for one in experiment.initial)
        )
        # The explicit method lets the first member set the steps of all.
        self.is_explicit = len(experiment.names.axes) > 1 and bool(structure.degenerate)

    def complete(self, arrays: Arrays) -> Arrays:
        gridded = {
            name: np.stack([on_grid(points, row)[1] for row in arrays[name]])
            for name, points in self.scattered.items()
        }
        return {**self.run.member, **arrays, **gridded}

    def readings(self, arrays: Arrays) -> Float[np.ndarray, "member reading"]:
        """The readings of all members, solved in halves if one solve cannot serve them all."""
        count = max(map(len, arrays.values()), default=1)
        unlike = any((arrays[name] != arrays[name][:1]).any() for name in self.scaling)
        if count == 1 or not (unlike or self.is_explicit or count > self._most):
            try:
                return self._together(arrays)
            except DivergenceError:
                if count == 1:
                    raise
        halves = np.array_split(np.arange(count), 2)
        return np.concatenate([self.readings(_rows(arrays, half)) for half in halves])

    def pulled_back(self, arrays: Arrays, name: str, weights: np.ndarray) -> np.ndarray:
        """For one member, the gradients in one array of `weights` (sum, reading) @ readings."""
        centre = arrays[name].reshape(1, -1)
        step = max(self.sizes[name], np.ptp(centre)) * (1.0 if self.is_affine else _STEP)
        signs = [1] if self.is_affine else [1, -1]
        count, gradients = centre.size, []
        for part in np.array_split(np.arange(count), math.ceil(len(signs) * count / self._most)):
            changes = step * (part[:, None] == np.arange(count))
            moved = centre + np.concatenate([0 * centre, *(sign * changes for sign in signs)])
            sums = self._together(arrays | {name: moved.reshape(-1, *arrays[name].shape[1:])})
            sums = ((sums[1:] - sums[0]) @ weights.T).reshape(len(signs), len(part), -1)
            gradients.append(np.tensordot(signs, sums, 1) / (len(signs) * step))
        return np.concatenate(gradients).T.reshape(len(weights), *arrays[name].shape[1:])

    @property
    def _most(self) -> int:
        nodes = math.prod(self.mesh.grid.broken_shape) * len(self.run.experiment.components)
        snapshots = (len(self.times) + 32) * 2**self.mesh.halvings
        return max(2, _WORKSPACE // (nodes * snapshots))

    def _together(self, arrays: Arrays) -> Float[np.ndarray, "member reading"]:
        run, members = self.run, self.complete(arrays)
        with explained():
            solution = solve(run.experiment, run.setting, self.mesh, members, self.times, _NEWTON)
            return np.concatenate(list(read(solution, self.wanted).values()), 1)


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, members: _Members, names: Sequence[str], *tensors: Tensor) -> Tensor:
        ctx.members, ctx.names = members, names
        ctx.arrays = {n: own.numpy(force=True) for n, own in zip(names, tensors, strict=True)}
        return tensors[0].new_tensor(members.readings(ctx.arrays))

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, weights: Tensor) -> tuple[Tensor | None, ...]:
        members, given = ctx.members, weights.numpy(force=True)
        # An affine map has one Jacobian for the whole batch.
        groups = np.arange(len(given)).reshape((1, -1) if members.is_affine else (-1, 1))

        def gradient(name: str) -> Tensor:
            parts = [members.pulled_back(_rows(ctx.arrays, g[:1]), name, given[g]) for g in groups]
            return weights.new_tensor(np.concatenate(parts))

        needed = zip(ctx.names, ctx.needs_input_grad[2:], strict=True)
        return None, None, *(gradient(name) if wanted else None for name, wanted in needed)


def _rows(arrays: Arrays, rows: Sequence[int] | np.ndarray) -> Arrays:
    return {name: own[rows] for name, own in arrays.items()}


def _demanding(arrays: Arrays, sizes: Mapping[str, float]) -> list[int]:
    """The rows of the roughest and the strongest member. A mesh for both is taken to suit all."""
    rough, strong = np.zeros(1), np.zeros(1)
    for name, own in arrays.items():
        scaled = own / sizes[name]
        strong = strong + np.square(scaled).reshape(len(own), -1).mean(1)
        for axis in (axis for axis in range(1, own.ndim) if own.shape[axis] > 2):
            rough = rough + np.square(np.diff(scaled, 2, axis)).reshape(len(own), -1).mean(1)
    return sorted({int(rough.argmax()), int(strong.argmax())})
