"""Formulas as SymPy expressions: built from factors, differentiated, and expanded into terms."""

import cmath
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce

import sympy
from sympy import Expr

from sdelearn.symbolic.syntax import refusal
from sdelearn.symbolic.terms import FUNCTIONS, Factor, Term, product

MAX_DERIVATIVE = 6  # the highest order of a derivative in a formula
_MAX_FACTORS = 12  # in a product, once it is multiplied out
_MAX_TERMS = 200  # in a sum, once it is multiplied out
_MAX_OPERATIONS = 2000  # in a formula that is differentiated

Polynomial = dict[tuple[Factor, ...], complex]


class Learned(sympy.Function):
    """Learned(name, n, argument) is the nth derivative of an unknown function."""

    def fdiff(self, argindex: int = 3) -> Expr:
        name, order, argument = self.args
        return Learned(name, order + 1, argument)


class Modulus(sympy.Function):
    """|·|, which SymPy would differentiate through real and imaginary parts."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return Sign(*self.args)


class Sign(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.S.Zero


_OURS = {"abs": Modulus, "sign": Sign}
CALLS = {name: _OURS.get(name) or getattr(sympy, name) for name in FUNCTIONS}


class Algebra:
    """Gives each factor that holds no formula a symbol, and knows what they stand for."""

    def __init__(self) -> None:
        self.factors: dict[Expr, Factor] = {}

    def symbol(self, factor: Factor) -> Expr:
        symbol = sympy.Symbol(repr(factor))
        self.factors[symbol] = factor
        return symbol

    def derivative(self, expression: Expr, axis: int) -> Expr:
        """The total derivative along an axis, by the chain rule."""
        if sympy.count_ops(expression) > _MAX_OPERATIONS:
            raise refusal("it differentiates a formula with too many terms or factors")
        total = sympy.S.Zero
        if any(self._along(one, axis) for one in expression.atoms(Sign)):
            raise refusal(
                "it differentiates a jump, which needs elements. Leave out unknown functions, and "
                "add --model.terms none"
            )
        for symbol in expression.free_symbols & self.factors.keys():
            factor = self.factors[symbol]
            if factor.kind in ("field", "conj", "input", "laplacian"):
                if len(factor.along) == MAX_DERIVATIVE:
                    raise refusal(f"it has a derivative of an order above {MAX_DERIVATIVE}")
                slope = self.symbol(replace(factor, along=tuple(sorted((*factor.along, axis)))))
                total += expression.diff(symbol) * slope
            elif factor == Factor("coordinate", along=(axis,)):
                total += expression.diff(symbol)
        return total

    def _along(self, jump: Expr, axis: int) -> bool:
        """Whether a jump stands at a place on an axis, and not at a value of a field."""
        factors = [self.factors[symbol] for symbol in jump.free_symbols & self.factors.keys()]
        on_axis = Factor("coordinate", along=(axis,)) in factors
        return on_axis and not any(factor.is_local for factor in factors)

    def terms(self, expression: Expr, target: int = 0) -> tuple[Term, ...]:
        """An expression as a sum of terms, with products of sums multiplied out."""
        weights = sorted(self._expanded(expression).items(), key=lambda item: repr(item[0]))
        if not all(cmath.isfinite(weight) for _, weight in weights):
            raise refusal("a number in it is not finite")
        return tuple(Term(f, w if w.imag else w.real, target) for f, w in weights if w)

    def _expanded(self, expression: Expr) -> Polynomial:
        if expression.is_number and not expression.has(Modulus, Sign):
            return {(): complex(expression) if expression.is_finite else cmath.nan}
        if expression.is_Add:
            return _sum(pair for part in expression.args for pair in self._expanded(part).items())
        if expression.is_Mul:
            return reduce(_times, map(self._expanded, expression.args))
        if expression.is_Pow and expression.exp.is_Integer and 0 < expression.exp <= _MAX_FACTORS:
            return reduce(_times, [self._expanded(expression.base)] * int(expression.exp))
        return {(self._factor(expression),): 1 + 0j}

    def _factor(self, expression: Expr) -> Factor:
        if expression.is_Symbol:
            return self.factors[expression]
        if expression.is_Pow:
            base, exponent = map(self.terms, expression.args)
            return Factor("power", argument=base, exponent=exponent)
        argument = self.terms(expression.args[-1])
        if isinstance(expression, Learned):
            name, order, _ = expression.args
            return Factor("function", along=(0,) * int(order), argument=argument, name=str(name))
        for kind, function in CALLS.items():
            if isinstance(expression, function):
                return Factor(kind, argument=argument)
        raise refusal(f"it comes to {expression.func}(…), which is no function that it may hold")


def _sum(weighted: Iterable[tuple[tuple[Factor, ...], complex]]) -> Polynomial:
    total: Polynomial = defaultdict(complex)
    for factors, weight in weighted:
        total[factors] += weight
        if len(total) > _MAX_TERMS or len(factors) > _MAX_FACTORS:
            raise refusal(
                f"it expands to too many terms or factors; a sum may have {_MAX_TERMS} terms, "
                f"and a product {_MAX_FACTORS} factors"
            )
    return total


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    return _sum((product(*a, *b), v * w) for a, v in left.items() for b, w in right.items())
