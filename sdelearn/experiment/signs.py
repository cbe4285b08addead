"""What the signs of constants do to an experiment."""

from functools import lru_cache

import sympy
from sympy import Expr, Symbol

from sdelearn.experiment.experiment import Experiment
from sdelearn.symbolic.limits import bounded_xreplace


def keeps_sign(experiment: Experiment, name: str) -> bool:
    """Whether a constant cannot pass through 0: it divides, or a law would lose its order there."""
    zero = {Symbol(name): sympy.S.Zero}
    if any(
        bounded_xreplace(one, zero).has(sympy.zoo, sympy.nan) for one in _all_formulas(experiment)
    ):
        return True
    return any(bounded_xreplace(one, zero).is_zero for _, _, one in dissipations(experiment))


def is_even(experiment: Experiment, name: str) -> bool:
    """Whether the sign of a constant makes no difference, as that of c in c^2."""
    mirrored = {Symbol(name): -Symbol(name)}
    return all(one.xreplace(mirrored) == one for one in _all_formulas(experiment))


@lru_cache(maxsize=64)
def dissipations(experiment: Experiment) -> list[tuple[str, str, Expr]]:
    """For fields and axes, a coefficient that must not be negative, or short waves would grow."""
    found = []
    for field in experiment.names.fields:
        for axis in experiment.names.axes:
            order, leading = experiment.order(field, axis), experiment.leading(field, axis)
            if order and order % 2 == 0 and leading != 0:
                found.append((field, axis, -((-1) ** (order // 2)) * leading))
    return found


def _all_formulas(experiment: Experiment) -> list[Expr]:
    return [
        *experiment.formulas,
        *experiment.observed.values(),
        *(one.value for one in experiment.initial),
        *(c.place for c in experiment.conditions if c.place.free_symbols),
    ]
