"""Limits that keep the algebra of any text short.

SymPy evaluates as it builds, with numbers of any size and in exponential time at worst. So numbers
are held to the range of doubles after every operation, and the work itself is counted.
"""

import cmath
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from types import FrameType

import sympy
from sympy import Expr

MAX_NESTING = 16  # of functions, powers and divisions in one formula
_LARGEST = 1e300  # larger numbers count as infinite
_LARGEST_EXACT = 10**4  # the largest exact integer; even its own power is quick to compute
_EVENTS = 4_000_000  # calls and returns, which take about a second
NOT_FINITE = (sympy.zoo, sympy.nan, sympy.oo, -sympy.oo)


class TooMuchAlgebraError(Exception):
    """The algebra has used up its work. This is no ValueError, since SymPy would catch that."""


@contextmanager
def bounded_algebra(allowance: int = 1) -> Iterator[None]:
    """Raise once the block has made `allowance` seconds' worth of calls, counted and not timed."""
    left = allowance * _EVENTS

    def count(frame: FrameType, event: str, argument: object) -> None:
        nonlocal left
        left -= 1
        if left < 0 and event == "c_call":  # others may close a generator, which ignores errors
            raise TooMuchAlgebraError

    if sys.getprofile() is not None:  # an outer block counts, or the user is profiling
        yield
        return
    sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(None)


def as_float(value: complex) -> Expr:
    if cmath.isnan(value):
        return sympy.nan
    if max(abs(value.real), abs(value.imag)) >= _LARGEST:
        return -sympy.oo if value.real < 0 else sympy.oo
    real, imaginary = (sympy.Float(float(part)) for part in (value.real, value.imag))
    return real + sympy.I * imaginary if value.imag else real


def within_doubles(expression: Expr) -> Expr:
    """The expression with floats for numeric formulas and long fractions, and ∞ for overflow."""
    # A function of numbers that is left is one of ours, which SymPy cannot evaluate.
    is_plain = expression.is_number and not any(one.has(sympy.Function) for one in expression.args)
    if is_plain and expression not in (sympy.S.Zero, *NOT_FINITE):
        with suppress(TypeError):
            return as_float(complex(expression))
    large = _large_numbers(expression)
    return expression.xreplace({n: as_float(float(n)) for n in large}) if large else expression


def bounded_xreplace(expression: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """Substitute as `xreplace` does, rounding at each level: exp(exp(exp(exp(a)))) would hang."""
    if expression in values:
        return values[expression]
    parts = tuple(bounded_xreplace(part, values) for part in expression.args)
    return expression if parts == expression.args else within_doubles(expression.func(*parts))


@lru_cache(maxsize=4096)
def nesting(expression: Expr) -> int:
    """How many functions, powers and divisions stand inside one another."""
    own = expression.is_Function or expression.is_Pow
    return own + max(map(nesting, expression.args), default=0)


@lru_cache(maxsize=4096)
def _large_numbers(expression: Expr) -> frozenset[Expr]:
    if expression.is_Rational:
        is_large = max(abs(expression.p), expression.q) > _LARGEST_EXACT
    elif expression.is_Float:
        is_large = not abs(float(expression)) < _LARGEST
    else:
        return frozenset().union(*map(_large_numbers, expression.args))
    return frozenset([expression] * is_large)
