"""The forms in which a law and its conditions are evaluated."""

import sys
from functools import lru_cache

import sympy
from sympy import Expr, Symbol

from sdelearn.discretisation.boundary import EndRow, end_rows
from sdelearn.experiment import Experiment
from sdelearn.experiment.formulas import Partial, Step, depth, names_in
from sdelearn.experiment.structure import structure_of


@lru_cache(maxsize=64)
def forms_of(experiment: Experiment) -> tuple[list[EndRow], dict[str, Expr], dict[str, Expr]]:
    """The end rows; each field's `_density`, if any; and all laws in `nodal_form`, or none."""
    names, rows, laws = experiment.names, end_rows(experiment), experiment.equations
    varying = frozenset([*names.axes, *experiment.components, *names.inputs])
    nodal = {
        n: nodal_form(side, varying, structure_of(experiment).degenerate)
        for n, side in laws.items()
    }
    plain = all(nodal_form(row.rest, varying, frozenset()) == row.rest for row in rows)
    densities = {
        name: own for name, side in laws.items() if (own := _density(side, experiment)) is not None
    }
    return rows, densities, nodal if plain and None not in nodal.values() else {}


def _density(side: Expr, experiment: Experiment) -> Expr | None:
    """The factor that puts a law in flux form, if that jumps.

    In ρ u_t = (k u_x)_x it is the flux that is continuous, so ρ belongs in the mass matrix.
    """
    outermost = max(side.atoms(Partial), key=lambda one: (depth(one), str(one)), default=None)
    if outermost is None or depth(outermost) != 2:
        return None
    stand_in = sympy.Dummy()
    factor = side.xreplace({outermost: stand_in}).diff(stand_in)
    jumps = any(names_in(step) & {*experiment.names.axes} for step in factor.atoms(Step))
    fixed = not factor.has(stand_in, *map(Symbol, experiment.components))
    return 1 / (factor + sys.float_info.min**0.5) if jumps and fixed else None


def nodal_form(formula: Expr, varying: frozenset[str], degenerate: frozenset[str]) -> Expr | None:
    """The formula, made linear in first and second derivatives of smooth terms; or None.

    Averaging at shared nodes then commutes with all else, and can be folded into the derivatives.
    On a plane that saves most of the work.

    Args:
        varying: the names of all that varies in space.
        degenerate: fields whose flux uᵐ u_x is to be written (uᵐ⁺¹)_x / (m + 1). That stays smooth
            up to a sharp edge (Kirchhoff's transformation).
    """
    if any(names_in(step) & varying for step in formula.atoms(Step)):
        return None
    if not formula.has(Partial):
        return formula
    if isinstance(formula, Partial):
        inner, axis = formula.args
        if not inner.has(Partial):
            return formula
        steady, rest = inner.as_independent(*map(Symbol, varying), as_Add=False)
        rest = _kirchhoff(rest, axis, degenerate)
        factor, slope = rest.as_independent(*map(Symbol, varying), as_Add=False)
        plain = isinstance(slope, Partial) and not slope.args[0].has(Partial)
        return steady * factor * Partial(slope, axis) if plain else None
    if not (
        formula.is_Add or (formula.is_Mul and sum(one.has(Partial) for one in formula.args) == 1)
    ):
        return None
    parts = [nodal_form(part, varying, degenerate) for part in formula.args]
    return None if None in parts else formula.func(*parts)


def _kirchhoff(flux: Expr, axis: Expr, degenerate: frozenset[str]) -> Expr:
    for field in map(Symbol, degenerate):
        base, power = sympy.powsimp(flux / Partial(field, axis)).as_base_exp()
        if base == field:
            return Partial(field ** (power + 1), axis) / (power + 1)
    return flux
