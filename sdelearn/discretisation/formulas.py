"""Formulas as NumPy functions. Their trees are walked once, and no text becomes code."""

import operator
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy
from scipy import optimize, special
from sympy import Expr

from sdelearn.experiment.formulas import DomainIntegral, Partial, Step
from sdelearn.symbolic.algebra import Modulus, Sign

Lookup = Callable[[Expr], Any]
"""The values of a symbol, a derivative, an integral or a step."""

_SEARCHED = 4097  # points at which `zeros` looks for changes of sign
_FUNCTIONS = {
    sympy.sin: np.sin,
    sympy.cos: np.cos,
    sympy.exp: np.exp,
    sympy.tanh: np.tanh,
    sympy.log: np.log,
    sympy.erf: special.erf,
    sympy.erfc: special.erfc,
    Modulus: np.abs,
    Sign: np.sign,
}


@lru_cache(maxsize=4096)
def compiled(formula: Expr) -> Callable[[Lookup], Any]:
    if formula.is_Symbol or isinstance(formula, Partial | DomainIntegral | Step):
        return lambda lookup: lookup(formula)
    if not formula.args:
        number = np.float64(formula if formula.is_extended_real else "nan")
        return lambda _: number
    # What does not vary over the grid comes first, so that few operations are on whole fields.
    parts = formula.args if formula.is_Pow else sorted(formula.args, key=_bulk)
    first, *others = map(compiled, parts)
    if formula.is_Pow:
        if formula.exp.is_Integer:
            power = int(formula.exp)
            if power > 2:  # products are far quicker than NumPy's power
                return lambda lookup: reduce(operator.mul, [first(lookup)] * power)
            return lambda lookup: first(lookup) ** power
        # Rounding takes a field that vanishes a little below zero.
        return lambda lookup: np.maximum(first(lookup), 0.0) ** others[0](lookup)
    if formula.is_Add or formula.is_Mul:
        join = operator.add if formula.is_Add else operator.mul
        return lambda lookup: reduce(join, [part(lookup) for part in others], first(lookup))
    function = _FUNCTIONS[formula.func]
    return lambda lookup: function(first(lookup))


def pointwise(formula: Expr, values: Mapping[Any, Any]) -> Any:
    """Evaluate `formula` from its symbols' values by name, and its derivatives' and integrals'."""

    def lookup(part: Expr) -> Any:
        if isinstance(part, Step):  # not by `lookup`, whose cycle would keep `values` in memory
            return 1.0 * (pointwise(part.args[0], values) > 0)
        return values[part.name if part.is_Symbol else part]

    with np.errstate(all="ignore"):
        return compiled(formula)(lookup)


@lru_cache(maxsize=4096)
def leaves(formula: Expr) -> frozenset[Expr]:
    """The symbols, derivatives and integrals whose values `pointwise` needs."""
    if formula.is_Symbol or isinstance(formula, Partial | DomainIntegral):
        return frozenset([formula])
    return frozenset().union(*map(leaves, formula.args))


def _bulk(formula: Expr) -> tuple[bool, bool]:
    return formula.has(Partial), not formula.is_number


def zeros(
    formula: Expr, name: str, constants: Mapping[str, float], span: tuple[float, float]
) -> list[float]:
    """Where a formula of one variable and of constants changes its sign, within a span."""

    def at(x: Any) -> Any:
        return pointwise(formula, {**constants, name: x})

    x = np.linspace(*span, _SEARCHED)
    positive = np.broadcast_to(at(x) > 0, x.shape)
    accuracy = np.spacing(max(map(abs, span))) / 1024
    changes = np.flatnonzero(positive[1:] != positive[:-1])
    return [optimize.brentq(at, x[n], x[n + 1], xtol=accuracy, disp=False) for n in changes]
