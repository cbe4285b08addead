"""Text as syntax trees. Python's parser builds them; they are walked, and never run."""

import ast
import keyword
import math
import re
import warnings

from sdelearn.errors import InputError

_MAX_LENGTH = 4000  # characters of a formula; a stored law may have 25 times as many
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UAdd, ast.USub)
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"


def read_syntax(text: str, stored: bool = False) -> list[tuple[str, ast.expr]]:
    """The left side ("" if there is none) and the tree of each equation between semicolons."""
    equations = []
    for equation in pieces(text, stored):
        left, _, right = (side.strip() for side in equation.rpartition("="))
        if left and not re.fullmatch(r"\w+_tt?", left):
            raise refusal(f"{equation!r} is neither a formula nor u_t = a formula")
        equations.append((left, read_formula(right)))
    return equations


def pieces(text: str, stored: bool = False) -> list[str]:
    """The non-empty pieces of a text between semicolons. Refuses a text that is too long."""
    if len(text) > _MAX_LENGTH * (25 if stored else 1):
        raise refusal(f"it is longer than {_MAX_LENGTH:,} characters")
    return [piece.strip() for piece in text.replace("−", "-").split(";") if piece.strip()]


def read_formula(text: str) -> ast.expr:
    source = re.sub(r"\|([^|]*)\|", r"abs(\1)", text.strip().replace("^", "**"))
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):  # Python's syntax warnings do not apply
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        word = next(filter(keyword.iskeyword, re.findall(r"\w+", text)), None)
        advice = f", since {word} is a reserved word. Call it something else" if word else ""
        raise refusal(f"{text.strip()[:80]!r} is not a formula{advice}") from None
    if not all(map(_is_allowed, ast.walk(tree))):
        raise refusal("it may hold only numbers, names, + - * / ^ and functions such as exp(u)")
    return tree


def read_bounds(text: str) -> dict[str, tuple[float, float]]:
    """The least and the largest value by name, from text such as "h > 0, 1 < m < 3"."""
    bounds: dict[str, tuple[float, float]] = {}
    pattern = rf"(?:({_NUMBER})([<>]))?([^\W\d]\w*)(?:([<>])({_NUMBER}))?"
    for entry in _entries(text):
        match = re.fullmatch(pattern, re.sub(r"\s|(?<=[<>])=", "", entry))
        if not match or not (match[2] or match[4]):
            raise InputError(
                f'Cannot read --model.bounds {entry!r}. An example is "h > 0, 1 < m < 3".'
            )
        left, first, name, second, right = match.groups()
        low, high = bounds.get(name, (-math.inf, math.inf))
        for number, is_lower in (left, first == "<"), (right, second == ">"):
            if number and is_lower:
                low = max(low, float(number))
            elif number:
                high = min(high, float(number))
        if not low < high:
            raise InputError(f"--model.bounds leaves {name} no room. Widen its bounds.")
        bounds[name] = low, high
    return bounds


def read_starts(text: str) -> dict[str, float]:
    """Values by name, from text such as "K = 0.3, m = 2"."""
    starts = {}
    for entry in _entries(text):
        match = re.fullmatch(rf"(\w+(?:\[[^]]*\])?)\s*=\s*({_NUMBER})", entry)
        if not match or not math.isfinite(float(match[2])):
            raise InputError(f'Cannot read --model.start {entry!r}. An example is "K = 0.3".')
        starts[match[1]] = float(match[2])
    return starts


class FormulaError(InputError):
    """Text that cannot be read. A caller that knows the flag at fault rewords it from `cause`."""

    cause = ""


def refusal(cause: str) -> FormulaError:
    error = FormulaError(f'Cannot read --model.known: {cause}. An example is "nu*u_xx - u*u_x".')
    error.cause = cause
    return error


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in re.split("[,;]", text.replace("−", "-")) if entry.strip()]


def _is_allowed(node: ast.AST) -> bool:
    match node:
        case ast.Call(ast.Name(), [_] | [_, _], []) | ast.Subscript(ast.Name(), ast.Name()):
            return True
        case ast.Constant(value):
            return type(value) in (int, float, complex)
    return isinstance(node, (ast.BinOp, ast.UnaryOp, ast.Name, ast.Load, *_OPERATORS))
