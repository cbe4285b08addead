"""How each boundary condition enters the equations of the nodes at its end."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, Symbol

from sdelearn.discretisation.grid import Grid
from sdelearn.experiment.experiment import End, Experiment, StatedCondition
from sdelearn.experiment.formulas import names_in, slope_symbol, split_symbol


@dataclass(frozen=True)
class EndRow:
    """A condition as `inertia` × rate + `rest` = 0, for the rate of one component.

    Attributes:
        depth: the number of nodes between the end and those whose equation it takes.
        penalty: if it is a natural condition, the flux per unit of its residual. Integration by
            parts then adds it to the law. Any other condition replaces the law.
        kept: the name of the value that it keeps from the start, if it does.
        order: its highest derivative across the end, if the law's is above the second; else 0.
    """

    component: str
    end: End
    depth: int
    inertia: Expr
    rest: Expr
    penalty: Expr | None
    kept: str
    order: int

    @property
    def is_algebraic(self) -> bool:
        return self.penalty is None and self.inertia == 0


def drive_name(condition: StatedCondition) -> str:
    """The name of the signal that a driven end follows."""
    return f"{condition.field} at {condition.end[0]} = {float(condition.place):.6g}"


def end_rows(experiment: Experiment) -> list[EndRow]:
    """The row of each condition; natural ones come first, so the others prevail at a corner."""
    rows, replaced = [], Counter[tuple[str, End]]()
    for number, condition in enumerate(experiment.conditions):
        field, end, residual, kept = condition.field, condition.end, condition.residual, ""
        top = experiment.top(field)
        if condition.kind == "driven":
            residual = experiment.neutral_gauge(field) - Symbol(drive_name(condition))
        elif condition.kind == "kept":
            kept = f"kept {number}"
            residual -= Symbol(kept)
        rate = Symbol(f"{field}_{'t' if top == field else 'tt'}")
        penalty = _penalty(experiment, condition, residual)
        inertia, rest = residual.diff(rate), residual.xreplace({rate: sympy.S.Zero})
        order = experiment.order_in(residual, field, end[0]) * (experiment.order(field, end[0]) > 2)
        rows.append(EndRow(top, end, replaced[field, end], inertia, rest, penalty, kept, order))
        replaced[field, end] += penalty is None
    return sorted(rows, key=lambda row: row.penalty is None)


def galerkin_tests(rows: list[EndRow], grid: Grid) -> dict[tuple[str, str], np.ndarray]:
    """By component and axis, how the nodes' equations are combined for a law of high order.

    Galerkin's test functions meet the homogeneous conditions. Merely dropping the equations of
    the nodes next to an end would give a beam modes that grow.
    """
    found = {}
    for key in {(row.component, row.end[0]) for row in rows if row.order}:
        own, elements = [r for r in rows if (r.component, r.end[0]) == key], grid.axes[key[1]]
        dropped = [-1 - row.depth if row.end[1] else row.depth for row in own]
        derivatives = [np.eye(elements.size)[elements.owners]]
        for _ in range(max(row.order for row in own)):
            derivatives.append(elements.slope @ derivatives[-1])
        normals = np.array([derivatives[r.order][-r.end[1]] for r in own]) / elements.masses
        found[key] = np.eye(elements.size)
        found[key][:, dropped] -= np.linalg.solve(normals[:, dropped], normals).T
    return found


def _penalty(experiment: Experiment, condition: StatedCondition, residual: Expr) -> Expr | None:
    """The flux per unit residual of a natural condition; None for any other condition.

    A condition is natural if the law is of second order and the condition is linear in the slope.
    """
    field, axis = condition.field, condition.end[0]
    leading, expanded = experiment.leading(field, axis), experiment.expanded(residual)
    factor = expanded.diff(slope_symbol(Symbol(field), axis))
    if experiment.order(field, axis) != 2 or 0 in (leading, factor):
        return None
    curved = slope_symbol(Symbol(field), 2 * axis).name in names_in(expanded)
    if curved or any(split_symbol(name)[1] for name in factor.free_symbols):
        return None
    return None if experiment.is_singular(axis, condition.place) else leading / factor
