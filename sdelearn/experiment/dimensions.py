"""Dimensional analysis of a statement: the sizes at which constants matter, and their units."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import sympy
from sympy import Expr, Symbol

from sdelearn.experiment.experiment import Experiment
from sdelearn.experiment.formulas import TIME, DomainIntegral, Partial, Step, names_in
from sdelearn.symbolic.algebra import Modulus

_NUMBER = "1"  # the key of a formula's numerical factor, as its logarithm
Measure = dict[str, float]
"""The power of each name in a product."""


def natural_sizes(experiment: Experiment, sizes: Mapping[str, float]) -> dict[str, float]:
    """Sizes of the constants and fields at which all terms of each sum are about equally large.

    Args:
        sizes: of t, the axes, the inputs, and the columns by `column_key`.
    """
    unknown, rows = _unknown(experiment), list(_balances(experiment, with_numbers=True))
    logarithms = {name: math.log(size) for name, size in sizes.items()} | {_NUMBER: 1.0}
    matrix, side = _split(rows, unknown), _split(rows, list(logarithms))
    solution = np.linalg.lstsq(matrix, -side @ list(logarithms.values()))[0]
    return dict(zip(unknown, np.exp(solution.clip(-200, 200)).tolist(), strict=True))


def unit_powers(experiment: Experiment, quantities: list[str]) -> dict[str, np.ndarray]:
    """For each constant whose unit the statement settles, the powers of the quantities' units.

    A number may carry a unit of its own, so a balance counts only if no earlier one settles it.
    """
    unknown = _unknown(experiment)
    balances = list(_balances(experiment, with_numbers=False))
    rows = np.zeros((0, len(unknown) + len(quantities)))
    for row in _split(balances, [*unknown, *quantities]):
        more = np.vstack([rows, row])
        if np.linalg.matrix_rank(more[:, : len(unknown)]) == len(more):
            rows = more
    inverse = np.linalg.pinv(rows[:, : len(unknown)])
    settled = np.isclose((inverse @ rows[:, : len(unknown)]).diagonal(), 1)
    powers = (-inverse @ rows[:, len(unknown) :]).round(6)
    exponents = names_in(*(p.exp for f in experiment.formulas for p in f.atoms(sympy.Pow)))
    beside = names_in(*(f for f in experiment.formulas if names_in(f) & exponents))
    pairs = zip(unknown, powers, settled, strict=True)
    return {name: own for name, own, sure in pairs if sure and name not in beside - exponents}


def locations(experiment: Experiment) -> dict[str, tuple[str, int]]:
    """The constants that are a position or a time, as a is in x − a: the axis, and any side."""
    found = {c.place.name: c.end for c in experiment.conditions if c.place.is_Symbol}
    variables, own = {TIME.name, *experiment.names.axes}, {p.name for p in experiment.parameters}
    for formula in (*experiment.formulas, *(one.value for one in experiment.initial)):
        for total in formula.atoms(sympy.Add):
            weights = {k.name: v for k, v in total.as_coefficients_dict().items() if k.is_Symbol}
            for axis, name in product(variables & weights.keys(), own & weights.keys()):
                if (weights[axis] + weights[name]).is_zero:
                    found.setdefault(name, (axis, -1))
    return found


def column_key(column: str) -> str:
    return f"[{column}]"


def _unknown(experiment: Experiment) -> list[str]:
    return [*(p.name for p in experiment.parameters), *experiment.names.fields]


def _split(rows: list[Measure], names: list[str]) -> np.ndarray:
    return np.array([[row.get(name, 0.0) for name in names] for row in rows]).reshape(len(rows), -1)


def _balances(experiment: Experiment, with_numbers: bool) -> Iterator[Measure]:
    """Yield the products that must be dimensionless and of order one."""
    rates = {
        Symbol(f"{field}_{'t' * order}"): Symbol(field) / TIME**order
        for field in experiment.names.fields
        for order in (1, 2)
    }
    pairs = [(Symbol(column_key(name)), formula) for name, formula in experiment.observed.items()]
    for field, side in experiment.equations.items():
        pairs.append((Symbol(field) / TIME ** (1 + (experiment.top(field) != field)), side))
    pairs += [(None, c.residual) for c in experiment.conditions]
    pairs += [(Symbol(c.end[0]), c.place) for c in experiment.conditions if c.place.free_symbols]
    pairs += [(Symbol(one.component), one.value) for one in experiment.initial]
    for left, right in pairs:
        analysis = _Analysis(experiment.names.axes, with_numbers)
        lefts = [] if left is None else [left.xreplace(rates)]
        analysis.of_sum([*lefts, *sympy.Add.make_args(right.xreplace(rates))])
        yield from analysis.balances


class _Analysis:
    def __init__(self, axes: tuple[str, ...], with_numbers: bool) -> None:
        self.axes, self.with_numbers = axes, with_numbers
        self.balances: list[Measure] = []

    def of_sum(self, parts: list[Expr]) -> Measure:
        """The measure of a sum, recording that its terms balance. A bare number takes any unit."""
        kept = [one for one in parts if one.free_symbols or (self.with_numbers and one != 0)]
        first, *others = [self.of(one) for one in kept] or [{}]
        self.balances += [_product((other, 1), (first, -1)) for other in others]
        return first

    def of(self, formula: Expr) -> Measure:
        if formula.is_Symbol:
            return {formula.name: 1.0}
        if formula.is_Number:
            return {_NUMBER: math.log(abs(float(formula)) or 1)}
        if formula.is_Add:
            return self.of_sum(list(formula.args))
        if formula.is_Mul:
            return _product(*((self.of(part), 1) for part in formula.args))
        if formula.is_Pow:
            if formula.exp.is_Number:
                return _product((self.of(formula.base), float(formula.exp)))
            self.balances.append(self.of(formula.exp))
            return self.of(formula.base)
        inner = self.of(formula.args[0]) if formula.args else {}
        if isinstance(formula, Partial):
            return _product((inner, 1), (self.of(formula.args[1]), -1))
        if isinstance(formula, DomainIntegral):
            return _product((inner, 1), (dict.fromkeys(self.axes, 1.0), 1))
        if isinstance(formula, Modulus):
            return inner
        if not isinstance(formula, Step):
            self.balances.append(inner)
        return {}


def _product(*powers: tuple[Measure, float]) -> Measure:
    total: Measure = {}
    for measure, power in powers:
        for name, own in measure.items():
            total[name] = total.get(name, 0.0) + power * own
    return total
