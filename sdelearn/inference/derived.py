"""Constants that follow from the fitted ones, such as alpha = D/v. The text is never run."""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from sdelearn.errors import InputError
from sdelearn.symbolic.syntax import FormulaError, pieces, read_formula, refusal

NAME = r"[^\W\d]\w*(?:\s*\[[-+\w., ]*\])?"
"""The pattern of an estimate's name, such as D or offset[0.5]."""

_MOST_NODES = 500  # bounds the size of a formula's syntax tree
_STEP = 1e-30  # relative step of complex-step differentiation
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")},
    "tanh": np.tanh,
    "erf": special.erf,
    "erfc": special.erfc,
    "abs": lambda z: z * np.sign(z.real),
}


@dataclass(frozen=True, eq=False)
class Derived:
    """A constant that is a formula of fitted ones, which stand in `tree` as names."""

    name: str
    tree: ast.expr

    @cached_property
    def constants(self) -> tuple[str, ...]:
        calls = {node.func for node in ast.walk(self.tree) if isinstance(node, ast.Call)}
        names = (n for n in ast.walk(self.tree) if isinstance(n, ast.Name) and n not in calls)
        return tuple(dict.fromkeys(node.id for node in names))

    @property
    def is_product(self) -> bool:
        """Whether it keeps its sign as long as its constants do."""
        nodes = list(ast.walk(self.tree))
        calls = {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)}
        sums = any(isinstance(node, ast.Add | ast.Sub) for node in nodes)
        return not sums and calls <= {"sqrt", "exp", "abs"}

    def linearised(self, names: Sequence[str], values: np.ndarray) -> tuple[float, np.ndarray]:
        """The formula's value, or NaN if it has none, and its gradient by complex steps."""
        own = [names.index(name) for name in self.constants]
        steps = _STEP * np.where(values[own] == 0, 1, abs(values[own]))
        moved = values[own, None] + 1j * np.diag(steps)
        gradient = np.zeros(len(values))
        with np.errstate(all="ignore"):
            value = _value(self.tree, dict(zip(self.constants, values[own], strict=True)))
            changed = _value(self.tree, dict(zip(self.constants, moved, strict=True)))
            gradient[own] = np.imag(changed) / steps
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (float(value), gradient) if finite else (np.nan, np.zeros(len(values)))

    def powers(self, known: Mapping[str, np.ndarray]) -> np.ndarray | None:
        """The powers of the units in the formula, given those of its constants; None if unknown."""
        if not known.keys() >= {*self.constants}:
            return None
        found = _powers(self.tree, known) + 0 * known[self.constants[0]]
        return np.asarray(found.round(6)) if np.isfinite(found).all() else None


def entries(text: str) -> list[str]:
    """Split `text` at semicolons, and at commas outside brackets."""
    parts = re.split(r";|,(?![^\[\]]*\])", text.replace("−", "-"))
    return [part.strip() for part in parts if part.strip()]


def read_derived(text: str) -> tuple[Derived, ...]:
    """Parse entries NAME = FORMULA; a formula may use the names before it."""
    found: dict[str, Derived] = {}
    for entry in entries(text):
        name, _, formula = (side.strip() for side in entry.partition("="))
        try:
            if not (re.fullmatch(r"[^\W\d_]\w*", name) and pieces(formula)):
                raise refusal("it must be NAME = FORMULA")
            if name in (*found, "pi"):
                raise refusal(f"{name} has a meaning already")
            found[name] = derived(name, formula, found)
            if not found[name].constants:
                raise refusal("it holds no constant")
        except (FormulaError, RecursionError) as error:
            cause = getattr(error, "cause", "it is nested too deeply")
            raise InputError(
                f'Cannot read --model.derived {entry[:80]!r}: {cause}. An example is "alpha = D/v".'
            ) from None
    return tuple(found.values())


def derived(name: str, formula: str, earlier: Mapping[str, Derived] | None = None) -> Derived:
    # Python would not take every index, such as that of gain[0,1.5], so names are stood in for.
    rows: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        rows[key := f"c{len(rows)}"] = match[0].replace(" ", "")
        return key

    def restored(node: ast.expr) -> ast.expr:
        match node:
            case ast.Constant(int() | float() as number) if abs(number) < 1e300:
                return ast.Constant(float(number))
            case ast.Name(key) if rows.get(key) == "pi":
                return ast.Constant(np.pi)
            case ast.Name(key) if key in rows:
                own = (earlier or {}).get(rows[key])
                return own.tree if own else ast.Name(rows[key])
            case ast.UnaryOp(sign, operand):
                return ast.UnaryOp(sign, restored(operand))
            case ast.BinOp(left, operation, right):
                return ast.BinOp(restored(left), operation, restored(right))
            case ast.Call(ast.Name(key), [argument]) if rows.get(key, key) in _FUNCTIONS:
                return ast.Call(ast.Name(rows.get(key, key)), [restored(argument)], [])
        raise refusal(f"it may hold real numbers, constants, + - * / ^ and {', '.join(_FUNCTIONS)}")

    try:
        tree = read_formula(re.sub(rf"(?<![\w.]){NAME}", stand_in, formula))
    except FormulaError:
        raise refusal("it is no formula of numbers, constants, + - * / ^ and functions") from None
    tree = restored(tree)
    if sum(1 for _ in ast.walk(tree)) > _MOST_NODES:
        raise refusal("it is too long")
    return Derived(name, tree)


def _value(node: ast.expr, constants: Mapping[str, Any]) -> Any:
    match node:
        case ast.Name(name):
            return constants[name]
        case ast.UnaryOp(sign, operand):
            return _value(operand, constants) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, operation, right):
            return _OPERATORS[type(operation)](_value(left, constants), _value(right, constants))
        case ast.Call(ast.Name(function), [argument]):
            return _FUNCTIONS[function](_value(argument, constants))
    return np.float64(ast.literal_eval(node))


def _powers(node: ast.expr, known: Mapping[str, np.ndarray]) -> Any:
    """The powers of the units of `node`; NaN where they disagree.

    A bare number in a sum takes the unit of the other term.
    """
    match node:
        case ast.Name(name):
            return known[name]
        case ast.UnaryOp(_, operand) | ast.Call(ast.Name("abs"), [operand]):
            return _powers(operand, known)
        case ast.Call(ast.Name(function), [argument]):
            inner = _powers(argument, known)
            return inner / 2 if function == "sqrt" else np.where(inner == 0, 0, np.nan)
        case ast.BinOp(left, operation, right):
            first, second = _powers(left, known), _powers(right, known)
            numbers = [not Derived("", side).constants for side in (left, right)]
            match operation:
                case ast.Mult():
                    return first + second
                case ast.Div():
                    return first - second
                case ast.Pow() if numbers[1]:
                    with np.errstate(all="ignore"):
                        return first * _value(right, {})
                case ast.Pow():
                    return np.where((first == 0) & (second == 0), 0, np.nan)
            return first + second if any(numbers) else np.where(first == second, first, np.nan)
    return 0.0
