"""Comparing a law with the true one, term by term."""

import math
from collections.abc import Mapping

import sympy

Law = dict[str, sympy.Expr]  # right sides, by left sides such as "u_t" and "u_tt"
TOLERANCE = 0.01  # of a constant that counts as right
_NEAR = 0.1  # within which a number inside a function, such as a wavenumber, is the true one


def parse(text: str) -> Law:
    sides = (equation.split("=") for equation in text.split(";"))
    return {left.strip(): sympy.sympify(right) for left, right in sides}


def spell(law: Mapping[str, sympy.Expr]) -> str:
    """Text that `parse` reads."""
    return "; ".join(f"{left} = {right}" for left, right in law.items())


def terms(side: sympy.Expr) -> dict[sympy.Expr, complex]:
    """The constant of each product in the expanded sum."""
    found: dict[sympy.Expr, complex] = {}
    for term in sympy.Add.make_args(sympy.expand(side)):
        constant, product = term.as_independent(*term.free_symbols, as_Add=False)
        found[product] = found.get(product, 0) + complex(constant)
    return {product: constant for product, constant in found.items() if constant}


def worst_error(found: Law, truth: Law) -> float:
    """The largest relative error of a constant; infinite unless the terms are exactly the true."""
    if found.keys() != truth.keys():
        return math.inf
    return max(_error(terms(found[left]), terms(truth[left])) for left in truth)


def _error(found: dict[sympy.Expr, complex], truth: dict[sympy.Expr, complex]) -> float:
    # The true laws hold only whole numbers inside functions and exponents.
    inner = set().union(*(product.atoms(sympy.Float) for product in found))
    whole = {n: sympy.Integer(round(n)) for n in inner if abs(n - round(n)) < _NEAR}
    found = terms(sympy.Add(*(c * product.xreplace(whole) for product, c in found.items())))
    if found.keys() != truth.keys():
        return math.inf
    errors = [abs(found[product] / truth[product] - 1) for product in truth]
    return max(errors + [float(abs(n - near) / max(abs(near), 1)) for n, near in whole.items()])
