"""The values of formulas on a grid."""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from sdelearn.discretisation.formulas import compiled
from sdelearn.discretisation.grid import Grid, NodalGrid
from sdelearn.experiment.experiment import End
from sdelearn.experiment.formulas import DomainIntegral, Partial, Step, split_symbol


class FormulaScope:
    """Evaluates formulas as broken values (member, time, *node); any dimension may be of size 1.

    Args:
        named: the values of a symbol, by its name.
        aligned: the arguments of the steps that jump between elements, or between time steps.
    """

    def __init__(
        self, grid: Grid, named: Callable[[str], np.ndarray], aligned: frozenset[Expr]
    ) -> None:
        self.grid, self._named, self._aligned = grid, named, aligned
        self._known: dict[Expr, np.ndarray] = {}
        self._ones = (1,) * (2 + len(grid.axes))

    def __call__(self, formula: Expr) -> np.ndarray:
        return self._whole(compiled(formula)(self._lookup))

    def at(self, end: End, formula: Expr) -> np.ndarray:
        """The values of a formula on one end of the domain."""
        face = face_of(self.grid, end)
        return self._whole(compiled(formula)(lambda part: self._lookup(part)[face]))

    def _whole(self, values: np.ndarray) -> np.ndarray:
        if values.ndim < len(self._ones):
            return values.reshape(self._ones[values.ndim :] + values.shape)
        return values

    def _lookup(self, part: Expr) -> np.ndarray:
        values = self._known.get(part)
        if values is None:
            values = self._known[part] = self._whole(self._evaluate(part))
        return values

    def _evaluate(self, part: Expr) -> np.ndarray:
        if part.is_Symbol:
            return self(_as_derivative(part)) if "|" in part.name else self._named(part.name)
        if isinstance(part, Partial):
            operand, axis = part.args
            if not isinstance(self.grid, NodalGrid):
                return self.grid.derivative(self(operand), axis.name, _may_jump(operand, axis))
            if isinstance(operand, Partial) and operand.args[1] == axis:
                return self.grid.curvature(self(operand.args[0]), axis.name)
            return self.grid.derivative(self(operand), axis.name)
        inner = self(part.args[0])
        if isinstance(part, DomainIntegral):
            return self.grid.integral(inner)
        return 1.0 * (inner > 0) if part.args[0] in self._aligned else self._ramp(inner)

    def _ramp(self, argument: np.ndarray) -> np.ndarray:
        """The step of `argument`, smoothed over the width of a node so that it moves smoothly."""
        rise = np.zeros_like(argument)
        for name, elements in self.grid.axes.items():
            widths = self.grid.lying(elements.masses[elements.owners], name)
            if (slope := self.grid.derivative(argument, name)).any():
                rise = np.hypot(rise, slope * widths)
        return np.where(rise > 0, (0.5 + argument / rise).clip(0, 1), argument > 0)


def face_of(grid: Grid, end: End, depth: int = 0) -> tuple[Any, ...]:
    """The index of the nodes at an end, or `depth` nodes inward of it. It keeps the dimension."""
    own = slice(-1 - depth, -depth or None) if end[1] else slice(depth, depth + 1)
    return (..., own, *[slice(None)] * (-1 - grid.dimensions[end[0]]))


@lru_cache(maxsize=256)
def _as_derivative(slope: Symbol) -> Expr:
    stem, letters = split_symbol(slope)
    return reduce(Partial, map(Symbol, letters), Symbol(stem))


@lru_cache(maxsize=4096)
def _may_jump(formula: Expr, axis: Symbol) -> bool:
    """Whether `formula` may jump between elements: a strong derivative does, its weak one not."""
    if isinstance(formula, Partial) and formula.args[1] == axis:
        return not _may_jump(formula.args[0], axis)
    return isinstance(formula, Step) or any(_may_jump(part, axis) for part in formula.args)
