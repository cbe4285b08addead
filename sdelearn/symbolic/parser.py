"""Reading a law from text."""

import ast
import cmath
import operator
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import sympy
from sympy import Expr

from sdelearn.errors import InputError
from sdelearn.symbolic.algebra import CALLS, MAX_DERIVATIVE, Algebra, Learned, Modulus, Sign
from sdelearn.symbolic.limits import (
    MAX_NESTING,
    NOT_FINITE,
    TooMuchAlgebraError,
    as_float,
    bounded_algebra,
    nesting,
    within_doubles,
)
from sdelearn.symbolic.names import RESERVED, Names
from sdelearn.symbolic.syntax import read_syntax, refusal
from sdelearn.symbolic.terms import Factor, Law, Summand, Term, all_factors

_NUMBERS = {"pi": cmath.pi, "i": 1j, "I": 1j}
_OPERATORS = {ast.Mult: operator.mul, ast.Div: operator.truediv, ast.Pow: operator.pow}
PIECEWISE = ("step", "min", "max")
_STORED = 10  # times the usual work for a stored law, which is multiplied out
_WHOLE = range(-12, 13)  # exponents that are kept exact
UNKNOWN_CALLS = ("tan", "sinh", "cosh", "sech", "atan", "arctan", "ln", "log10", "dt")


@contextmanager
def within_limits(allowance: int = 1) -> Iterator[None]:
    """Refuse the text if the block runs out of work, of stack or of the range of numbers."""
    try:
        with bounded_algebra(allowance):
            yield
    except TooMuchAlgebraError:
        raise refusal("it takes too much algebra to work out. Simplify it") from None
    except (RecursionError, OverflowError, ZeroDivisionError):
        raise refusal("it is nested too deeply, or a number in it is too large") from None


def checked(expression: Expr) -> Expr:
    """The expression with its numbers rounded. Refuses one that is infinite or too deep."""
    expression = within_doubles(expression)
    if expression.has(*NOT_FINITE):
        raise refusal("it divides by zero, or a number in it is too large")
    if nesting(expression) > MAX_NESTING:
        raise refusal(f"it nests functions, powers and divisions more than {MAX_NESTING} deep")
    return expression


@within_limits()
def parse(text: str, names: Names) -> Law:
    """The terms with fixed weights, and the named constants with the terms that they multiply.

    The law lists no functions yet, since their ranges come from the data.
    """
    sides = [left for left, _ in read_syntax(text)]
    second = tuple(n for n, name in enumerate(names.fields) if f"{name}_tt" in sides)
    names = replace(names, second_order=names.second_order or second)
    terms = list(read_terms(text, names))
    if any(term.target in names.second_order for term in terms):
        raise refusal("it gives both u_t and u_tt of one field")
    constants = dict.fromkeys(f for f in all_factors(terms) if f.kind == "constant")
    functions = {f.name for f in all_factors(terms) if f.kind == "function"}
    if both := functions & {constant.name for constant in constants}:
        raise refusal(f"{both.pop()} is both a constant and a function")
    summands: list[Summand] = []
    for constant in sorted(constants, key=lambda one: _place(one.name, text)):
        own = [term.without(constant) for term in terms if constant in term.factors]
        rest = [term for term in terms if constant not in term.factors]
        earlier = [term for summand in summands for term in summand.terms]
        if constant in all_factors([*own, *rest, *earlier]):
            own, rest = [], terms
        summands.append(Summand(tuple(own), constant.name))
        terms = rest
    for hidden, field in enumerate(names.second_order, len(names.fields)):
        terms.append(Term((Factor("field", hidden),), target=field))
    return Law(tuple(terms), tuple(summands), second_order=names.second_order)


def read_terms(text: str, names: Names, stored: bool = False) -> tuple[Term, ...]:
    """The terms of the equations in a text, with every constant as a factor."""
    reader = Reader(names)
    terms: list[Term] = []
    sides = [names.left_side(n) for n in range(len(names.fields) + len(names.second_order))]
    with within_limits(_STORED if stored else 1):
        for left, tree in read_syntax(text, stored):
            if left not in sides and (left or len(names.fields) > 1):
                example = "; ".join(f"{name}_t = …" for name in names.fields)
                raise refusal(f"each sum must belong to a field of the data, as in {example!r}")
            terms += reader.terms(reader.read(tree), sides.index(left or sides[-1]))
    return tuple(terms)


def _place(name: str, text: str) -> int:
    found = re.search(rf"\b{re.escape(name)}\b", text)
    return found.start() if found else 0


class Reader(Algebra):
    """Turns syntax trees into SymPy expressions, with derivatives multiplied out."""

    def __init__(self, names: Names) -> None:
        super().__init__()
        # x, y, z also serve for axes of other names, unless that could be misread.
        usual = "xyz"[: len(names.axes)]
        free = not set(usual) & {*names.axes, *names.fields, *names.inputs}
        self.names = names
        self.axes = {a: n for letters in (names.axes, usual * free) for n, a in enumerate(letters)}

    def read(self, node: ast.expr) -> Expr:
        return checked(self._read(node))

    def _read(self, node: ast.expr) -> Expr:
        match node:
            case ast.Constant(int() | float() | complex() as value):
                return as_float(value)
            case ast.Name(name):
                return (
                    as_float(_NUMBERS[name]) if name in _NUMBERS else self.symbol(self._name(name))
                )
            case ast.UnaryOp(sign, operand):
                return self.read(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.Call(ast.Name(function), arguments):
                return self._call(function, [self.read(argument) for argument in arguments])
            case ast.BinOp(_, ast.Add() | ast.Sub()):
                return sympy.Add(*map(self.read, _summands(node)))
            case ast.BinOp(left, operation, right):
                first, second = self.read(left), self.read(right)
                if isinstance(operation, ast.Pow) and second.is_Number and float(second) in _WHOLE:
                    second = sympy.Integer(second)
                return _OPERATORS[type(operation)](first, second)
        raise refusal(f"{ast.unparse(node)!r} is not a term")

    def _name(self, name: str) -> Factor:
        names, axes = self.names, self.axes
        if name == "t":
            return Factor("time")
        if name in axes:
            return Factor("coordinate", along=(axes[name],))
        whole = name in (*names.fields, *names.inputs)
        stem, _, letters = (name, "", "") if whole else name.rpartition("_")
        spatial = letters.replace("t", "", 1)
        if len(letters) <= MAX_DERIVATIVE and set(spatial) <= set(axes):
            along = tuple(sorted(axes[letter] for letter in spatial))
            if stem in names.inputs and spatial == letters:
                return Factor("input", names.inputs.index(stem), along)
            if stem in names.fields and spatial == letters:
                return Factor("field", names.fields.index(stem), along)
            if stem in (rates := [names.fields[n] for n in names.second_order]):
                return Factor("field", len(names.fields) + rates.index(stem), along)
        derivative = stem in names.fields and set(letters) <= {*"xyzt", *axes}
        if derivative or re.fullmatch(r"[uxyz]|[uvw]_?[xyzt]+|.+_[xyzt]{2,}", name):
            example = f"{names.fields[0]}_{(*names.axes, 'x')[0] * 2}"
            raise InputError(
                f"--model.known names {name}, but the data have the fields "
                f"{', '.join(names.fields)} over the axes {', '.join(names.axes)}. Write "
                f"derivatives in space, up to order {MAX_DERIVATIVE}, like "
                f"{example}, and call constants something else. "
                f"{names.fields[0]}_t may stand only in {names.fields[0]}_tt = …"
            )
        return Factor("constant", name=name)

    def _call(self, function: str, arguments: Sequence[Expr]) -> Expr:
        first, *others = arguments
        plain = [self.factors.get(argument) for argument in arguments]
        match function, plain:
            case _, [_] if function in CALLS:
                return CALLS[function](first)
            case "sqrt", [_]:
                return first**0.5
            case "step", [_]:
                return (1 + Sign(first)) / 2
            case "min" | "max", [_, _]:
                gap = Modulus(first - others[0])
                return (first + others[0] + (gap if function == "max" else -gap)) / 2
            case _, [_] if function[0] == "d" and function[1:] in self.axes:
                return self.derivative(first, self.axes[function[1:]])
            case "conj", [Factor("field") as field]:
                return self.symbol(replace(field, kind="conj"))
            case "mass", [Factor("field", index, [])]:
                return self.symbol(Factor("mass", index))
            case "centroid", [Factor("field", index, []), Factor("coordinate", _, along)]:
                return self.symbol(Factor("centroid", index, along))
            case "invlap", [Factor("field") as field]:
                return -self.symbol(replace(field, kind="laplacian", exponent=(Term((), -1.0),)))
            case "fraclap", [Factor("field") as field, _]:
                exponent = self.terms(others[0])
                if all(factor.kind == "constant" for t in exponent for factor in t.factors):
                    return self.symbol(replace(field, kind="laplacian", exponent=exponent))
        if function in (*RESERVED, *PIECEWISE):
            raise refusal(
                f"{function} has the wrong arguments. Write as in exp(-u), max(u, 0), conj(u), "
                "mass(u), centroid(u, x), invlap(u) or fraclap(u, s)"
            )
        if function in UNKNOWN_CALLS or re.fullmatch("d[xyz]+", function):
            raise refusal(
                f"it has no function {function}. Write it with {', '.join(CALLS)}, sqrt and "
                f"{', '.join(f'd{axis}' for axis in self.names.axes)}"
            )
        order = float(others[0]) if others and others[0].is_Number else -len(others)
        if self._name(function).kind != "constant" or order not in range(MAX_DERIVATIVE):
            raise refusal(
                f"{function}(…) is no unknown function of one variable, such as D(u) or b(x)"
            )
        if not first.free_symbols or first.has(Learned):
            raise refusal(f"the argument of {function} must vary, and hold no unknown function")
        return Learned(sympy.Symbol(function), int(order), first)


def _summands(node: ast.expr) -> list[ast.expr]:
    """The summands in order. Adding them one by one would take quadratic time and a deep stack."""
    later = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        is_added = isinstance(node.op, ast.Add)
        later.append(node.right if is_added else ast.UnaryOp(ast.USub(), node.right))
        node = node.left
    return [node, *reversed(later)]
