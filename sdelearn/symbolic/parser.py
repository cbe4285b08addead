"""Reading terms from text. Python's parser builds a tree, which is walked and never run."""

import ast
import cmath
import math
import re
from collections import defaultdict
from dataclasses import replace

from sdelearn.errors import InputError
from sdelearn.symbolic.terms import FUNCTIONS, Factor, Law, Names, Summand, Term, product

MAX_LENGTH = 4000
MAX_DERIVATIVE = 6
_MAX_FACTORS = 12
_MAX_TERMS = 200
_NUMBERS = {"pi": math.pi, "i": 1j, "I": 1j}
_CALLS = {**dict.fromkeys((*FUNCTIONS, "conj", "mass"), 1), "centroid": 2}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UAdd, ast.USub)

Polynomial = dict[tuple[str, tuple[Factor, ...]], complex]
"""Weights by (name of a learned constant or "", factors)."""


def read_syntax(text: str) -> list[tuple[str, ast.expr]]:
    """The left side ("" if there is none) and the tree of each equation between semicolons."""
    if len(text) > MAX_LENGTH:
        raise _refusal(f"it is longer than {MAX_LENGTH} characters")
    text = re.sub(r"\|([^|]*)\|", r"abs(\1)", text.replace("^", "**").replace("−", "-"))
    equations = []
    for equation in filter(str.strip, text.split(";")):
        left, _, right = (side.strip() for side in equation.rpartition("="))
        if "#" in right or (left and not (left.isidentifier() and left.endswith("_t"))):
            raise _refusal(f"{equation.strip()!r} is neither a sum of terms nor u_t = such a sum")
        try:
            tree = ast.parse(right, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise _refusal(f"{right!r} is not a formula") from None
        _check_nodes(tree)
        equations.append((left.removesuffix("_t"), tree))
    return equations


def parse(text: str, names: Names) -> Law:
    """The terms with fixed weights, and the terms that each named constant multiplies."""
    groups: dict[str, list[Term]] = defaultdict(list)
    for field, tree in read_syntax(text):
        if field not in names.fields and (field or len(names.fields) > 1):
            example = "; ".join(f"{name}_t = …" for name in names.fields)
            raise _refusal(f"each sum must belong to a field of the data, as in {example!r}")
        target = names.fields.index(field) if field else 0
        try:
            polynomial = _expand(tree, names)
        except (RecursionError, OverflowError):
            raise _refusal("it is nested too deeply, or a number in it is too large") from None
        for (constant, factors), weight in polynomial.items():
            if not cmath.isfinite(weight):
                raise _refusal("a number in it is not finite")
            if weight:
                groups[constant].append(
                    Term(factors, weight if weight.imag else weight.real, target)
                )
    fixed = tuple(groups.pop("", ()))
    return Law(fixed, tuple(Summand(tuple(terms), name) for name, terms in groups.items()))


def _check_nodes(tree: ast.expr) -> None:
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name(name), arguments, []) if _CALLS.get(name) == len(arguments):
                pass
            case ast.Constant(value) if type(value) in (int, float, complex):
                pass
            case ast.BinOp() | ast.UnaryOp() | ast.Name() | ast.Load():
                pass
            case _ if not isinstance(node, _OPERATORS):
                raise _refusal(
                    f"it may hold only numbers, names, + - * / ^ and {', '.join(_CALLS)}"
                )


def _expand(node: ast.expr, names: Names) -> Polynomial:
    match node:
        case ast.Constant(int() | float() | complex() as value):
            return _number(value)
        case ast.Name(name):
            return _symbol(name, names)
        case ast.UnaryOp(sign, operand):
            return _times(_number(-1 if isinstance(sign, ast.USub) else 1), _expand(operand, names))
        case ast.Call(ast.Name(function), arguments):
            return _call(function, [_expand(argument, names) for argument in arguments])
        case ast.BinOp(left, operator, right):
            return _combine(_expand(left, names), operator, _expand(right, names))
    raise _refusal(f"{ast.unparse(node)!r} is not a term")


def _combine(left: Polynomial, operator: ast.operator, right: Polynomial) -> Polynomial:
    if isinstance(operator, ast.Mult):
        return _times(left, right)
    if isinstance(operator, ast.Add | ast.Sub):
        sign = 1 if isinstance(operator, ast.Add) else -1
        return left | {key: left.get(key, 0) + sign * weight for key, weight in right.items()}
    number = _as_number(right)
    if isinstance(operator, ast.Div):
        if not number:
            raise _refusal("it divides by something other than a nonzero number")
        return _times(left, _number(1 / number))
    if number is not None and (base := _as_number(left)):
        return _number(base**number)
    if number is None or number not in range(_MAX_FACTORS + 1):
        raise _refusal(f"a power must be a whole number from 0 to {_MAX_FACTORS}")
    result = _number(1)
    for _ in range(int(number.real)):
        result = _times(result, left)
    return result


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    result: Polynomial = defaultdict(complex)
    for (first, some), weight in left.items():
        for (second, others), other_weight in right.items():
            if first and second:
                raise _refusal(
                    f"{first} multiplies {second}, but a term takes one learned constant, and "
                    "neither is a field or an axis of the data"
                )
            result[first or second, product(*some, *others)] += weight * other_weight
    if len(result) > _MAX_TERMS or any(len(factors) > _MAX_FACTORS for _, factors in result):
        raise _refusal("it expands to too many terms or factors")
    return dict(result)


def _symbol(name: str, names: Names) -> Polynomial:
    # x, y, z also serve for axes of other names, unless that could be misread.
    usual = "xyz"[: len(names.axes)]
    free = not set(usual) & {*names.axes, *names.fields}
    axes = {a: n for letters in (names.axes, usual * free) for n, a in enumerate(letters)}
    if name in names.fields:
        return _factor(Factor("field", names.fields.index(name)))
    if name in axes:
        return _factor(Factor("coordinate", along=(axes[name],)))
    if name == "t":
        return _factor(Factor("time"))
    if name in _NUMBERS:
        return _number(_NUMBERS[name])
    field, _, letters = name.rpartition("_")
    if field in names.fields and 0 < len(letters) <= MAX_DERIVATIVE and set(letters) <= set(axes):
        along = tuple(sorted(axes[letter] for letter in letters))
        return _factor(Factor("field", names.fields.index(field), along))
    if field in names.fields or re.fullmatch(r"[uvw](_?[xyzt]+)?|[xyz]|.+_[xyzt]{2,}", name):
        raise InputError(
            f"--model.known names {name}, but the data have the fields {', '.join(names.fields)} "
            f"over the axes {', '.join(names.axes)}. Write derivatives in space, up to order "
            f"{MAX_DERIVATIVE}, like {names.symbol(0, (0, 0))}, and call constants something else."
        )
    return {(name, ()): 1}


def _call(function: str, arguments: list[Polynomial]) -> Polynomial:
    if any(constant for argument in arguments for constant, _ in argument):
        raise _refusal(f"a learned constant stands inside {function}(…)")
    sums = [tuple(Term(f, w if w.imag else w.real) for (_, f), w in a.items()) for a in arguments]
    if function in FUNCTIONS:
        return _factor(Factor(function, argument=sums[0]))
    match function, sums:
        case "conj", [[Term([Factor("field") as field], 1)]]:
            return _factor(replace(field, kind="conj"))
        case "mass", [[Term([Factor("field", index, [])], 1)]]:
            return _factor(Factor("mass", index))
        case "centroid", [
            [Term([Factor("field", index, [])], 1)],
            [Term([Factor("coordinate", _, along)], 1)],
        ]:
            return _factor(Factor("centroid", index, along))
    raise _refusal(f"{function} takes a field, as in conj(u), mass(u) or centroid(u, x)")


def _number(value: complex) -> Polynomial:
    return {("", ()): complex(value)}


def _factor(factor: Factor) -> Polynomial:
    return {("", (factor,)): 1}


def _as_number(polynomial: Polynomial) -> complex | None:
    return polynomial["", ()] if list(polynomial) == [("", ())] else None


def _refusal(cause: str) -> InputError:
    return InputError(f'Cannot read --model.known: {cause}. An example is "nu*u_xx - u*u_x".')
