"""The formulas of a statement. Derivatives stay as they are written, so that fluxes stay fluxes."""

import ast
import re
from collections.abc import Sequence
from functools import cache, reduce

import sympy
from sympy import Expr, Symbol

from sdelearn.errors import InputError
from sdelearn.symbolic.algebra import CALLS, MAX_DERIVATIVE, Modulus
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.parser import Reader
from sdelearn.symbolic.syntax import read_formula, refusal
from sdelearn.symbolic.terms import Factor

TIME = Symbol("t")


class Partial(sympy.Function):
    """Partial(expression, x), which stays unevaluated."""


class DomainIntegral(sympy.Function):
    """The integral of an expression over the whole domain."""


class Step(sympy.Function):
    """1 where its argument is positive, and else 0."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.S.Zero


class FormulaReader(Reader):
    """
    Attributes:
        constants: the index of each constant that has been read, in their order; "" if it has none.
    """

    def __init__(self, names: Names) -> None:
        super().__init__(names)
        self.constants: dict[str, str] = {}

    def formula(self, text: str) -> Expr:
        expression = self.read(read_formula(text))
        if expression.has(sympy.I):
            raise refusal("it is complex, and a stated experiment must be real")
        return expression

    def symbol(self, factor: Factor) -> Expr:
        names = self.names
        match factor.kind:
            case "constant":
                return self._constant(factor.name, "")
            case "time":
                return TIME
            case "coordinate":
                return Symbol(names.axes[factor.along[0]])
        stem = names.input(factor.field) if factor.kind == "input" else names.symbol(factor.field)
        return reduce(self.derivative, factor.along, Symbol(stem))

    def derivative(self, expression: Expr, axis: int) -> Expr:
        if depth(expression) >= MAX_DERIVATIVE:
            raise refusal(f"it has a derivative of an order above {MAX_DERIVATIVE}")
        return Partial(expression, Symbol(self.names.axes[axis]))

    def _constant(self, name: str, index: str) -> Expr:
        if name.startswith("_"):
            raise refusal(f"the name {name} begins with an underscore")
        if self.constants.setdefault(name, index) != index:
            raise refusal(f"{name} has two different indices, or one and none")
        return Symbol(name)

    def _read(self, node: ast.expr) -> Expr:
        match node:
            case ast.Subscript(ast.Name(name), ast.Name(index)):
                kinds = {"run": "run", "t": "time"} | dict.fromkeys(self.axes, "probe")
                if index not in kinds or self._name(name).kind != "constant":
                    raise refusal(
                        f"{name}[{index}] is no constant for each run, probe or snapshot, such as "
                        "k[run], offset[x] or gain[t]"
                    )
                return self._constant(name, kinds[index])
            case ast.Name(name) if name[-3:] == "_tt" and name[:-3] in self.names.fields:
                return Symbol(name)
        return super()._read(node)

    def _name(self, name: str) -> Factor:
        try:
            return super()._name(name)
        except InputError:
            fields, axes = ", ".join(self.names.fields), ", ".join(self.names.axes) or "none"
            raise refusal(
                f"{name} is no derivative of the fields ({fields}) along the axes ({axes}), and "
                "looks too much like one to be a constant"
            ) from None

    def _call(self, function: str, arguments: Sequence[Expr]) -> Expr:
        match function, arguments:
            case "step", [one]:
                return Step(one)
            case "sign", [one]:
                return Step(one) - Step(-one)
            case "integral" | "mass", [one]:
                return DomainIntegral(one)
            case "centroid", [one, axis] if str(axis) in self.names.axes:
                return DomainIntegral(axis * one) / DomainIntegral(one)
            case "min" | "max", [_, _]:
                return super()._call(function, arguments)
            case _, [_] if function in (*CALLS, "sqrt", *(f"d{axis}" for axis in self.axes)):
                return super()._call(function, arguments)
        known = [*CALLS, "sqrt", "step", "integral", *(f"d{axis}" for axis in self.names.axes)]
        raise refusal(
            f"a stated experiment has no function {function} of so many arguments, and learns "
            f"none. Write a formula with constants, {', '.join(known)}, min(a, b) and max(a, b)"
        )


def depth(expression: Expr) -> int:
    """The deepest nesting of derivatives in an expression."""
    return isinstance(expression, Partial) + max(map(depth, expression.args), default=0)


def slope_symbol(stem: Expr, along: str) -> Symbol:
    """The symbol of a derivative of `stem`, with sorted axes: u|x from u, and u|xy from u|x."""
    name, letters = str(stem), ""
    if match := re.fullmatch(r"(.+)\|(.*)", name):
        name, letters = match.groups()
    return Symbol(f"{name}|{''.join(sorted(letters + along))}")


@cache
def split_symbol(symbol: Expr) -> tuple[str, str]:
    """The stem and the axes of what `slope_symbol` gives."""
    stem, _, letters = str(symbol).partition("|")
    return stem, letters


@cache
def multiplied_out(expression: Expr, varying: frozenset[str]) -> Expr:
    """The expression with derivatives taken by the chain rule, as `slope_symbol`s.

    The derivative of a jump is taken as 0.

    Args:
        varying: the names of the fields, their rates and the inputs.
    """
    if not expression.has(Partial) or isinstance(expression, DomainIntegral):
        return expression
    parts = [multiplied_out(part, varying) for part in expression.args]
    if not isinstance(expression, Partial):
        return expression.func(*parts)
    integrals = {one: sympy.Dummy() for one in parts[0].atoms(DomainIntegral)}
    inner, axis = parts[0].xreplace(integrals), parts[1]
    slopes = (
        inner.diff(symbol) * slope_symbol(symbol, str(axis))
        for symbol in inner.free_symbols
        if split_symbol(symbol)[0] in varying
    )
    return sum(slopes, inner.diff(axis)).xreplace({new: old for old, new in integrals.items()})


def kinks(expression: Expr) -> set[Expr]:
    """The formulas at whose zeros an expression jumps or bends."""
    return {one.args[0] for one in expression.atoms(Step, Modulus)}


def names_in(*expressions: Expr) -> set[str]:
    return {symbol.name for one in expressions for symbol in one.free_symbols}
