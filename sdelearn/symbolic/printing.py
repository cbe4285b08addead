"""Terms as SymPy expressions in the user's symbols, and those as text."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from sdelearn.symbolic.names import Names
from sdelearn.symbolic.terms import Factor, Term, product

DIGITS = 5  # significant digits of a printed number
_ROUNDING = 1e-12  # a relative remainder below this is rounding error


def as_sympy(terms: Iterable[Term], names: Names) -> Expr:
    """The sum of the terms as a SymPy expression."""
    return sympy.Add(
        *(sympy.Mul(_number(t.weight), *(_factor(f, names) for f in t.factors)) for t in terms)
    )


def substituted(term: Term, values: Mapping[str, float]) -> Term:
    """The term with numbers in place of its constants, also inside its factors."""
    weight, factors = term.weight, []
    for factor in term.factors:
        if factor.kind == "constant":
            weight *= values[factor.name]
            continue
        argument, exponent = (
            tuple(substituted(inner, values) for inner in part)
            for part in (factor.argument, factor.exponent)
        )
        if factor.kind == "power" and not any(inner.factors for inner in (*argument, *exponent)):
            weight *= sum(t.weight for t in argument) ** sum(t.weight for t in exponent)
        else:
            factors.append(replace(factor, argument=argument, exponent=exponent))
    return Term(product(*factors), weight, term.target)


def _number(value: complex) -> Expr:
    real, imaginary = (
        sympy.Integer(int(part)) if part in (-1, 0, 1) else sympy.Float(part)
        for part in (value.real, value.imag)
    )
    return real + sympy.I * imaginary


def _factor(factor: Factor, names: Names) -> Expr:
    argument = _with_squares_completed(as_sympy(factor.argument, names), names)
    exponent = as_sympy(factor.exponent, names)
    if exponent.is_Float and float(2 * exponent).is_integer():
        exponent = sympy.Rational(exponent)
    match factor.kind:
        case "field":
            return sympy.Symbol(names.symbol(factor.field, factor.along))
        case "conj":
            return sympy.conjugate(sympy.Symbol(names.symbol(factor.field, factor.along)))
        case "laplacian":
            field = sympy.Symbol(names.symbol(factor.field, factor.along))
            if exponent == -1:
                return -sympy.Function("invlap")(field)
            return sympy.Function("fraclap")(field, exponent)
        case "input":
            return sympy.Symbol(names.input(factor.field, factor.along))
        case "coordinate":
            return sympy.Symbol(names.axes[factor.along[0]])
        case "time":
            return sympy.Symbol("t")
        case "mass" | "centroid":
            axes = [sympy.Symbol(names.axes[axis]) for axis in factor.along]
            return sympy.Function(factor.kind)(sympy.Symbol(names.symbol(factor.field)), *axes)
        case "constant":
            return sympy.Symbol(factor.name)
        case "function":
            variable = sympy.Dummy("s")
            slope = sympy.Function(factor.name)(variable).diff((variable, len(factor.along)))
            return slope.subs(variable, argument)
        case "power":
            return argument**exponent
    return (sympy.Abs if factor.kind == "abs" else getattr(sympy, factor.kind))(argument)


def _with_squares_completed(argument: Expr, names: Names) -> Expr:
    """The argument with its quadratics written as a(x − c)² + ….

    Multiplied out, a quadratic hides its centre, and rounding makes it another function.
    """
    squares = sympy.S.Zero
    for symbol in map(sympy.Symbol, (*names.axes, "t")):
        if not (argument.has(symbol**2) and (own := argument.as_poly(symbol))):
            continue
        *higher, a, b, c = own.all_coeffs()
        if not higher and a.is_number and b:
            squares += a * (symbol + sympy.expand(b / (2 * a))) ** 2
            left = sympy.expand(c - b**2 / (4 * a)).as_coefficients_dict()
            sizes = sympy.expand(c).as_coefficients_dict()
            argument = sympy.Add(
                *(v * part for part, v in left.items() if abs(v) > _ROUNDING * abs(sizes[part]))
            )
    return squares + argument


def unknown_functions(expression: Expr) -> set[Any]:
    return expression.atoms(AppliedUndef)


def rounded(expression: Expr) -> Expr:
    numbers = expression.atoms(sympy.Float)
    return expression.xreplace({n: sympy.Float(n, DIGITS) for n in numbers})


def as_text(expression: Expr) -> str:
    """An expression in the syntax of --model.known, with primes for learned functions' slopes."""
    primed = expression.replace(
        lambda part: isinstance(part, sympy.Derivative),
        lambda d: sympy.Function(f"{d.expr.func}" + "'" * d.derivative_count)(*d.expr.args),
    )
    text = sympy.sstr(rounded(primed.doit()), full_prec=False, min=-5, max=6)
    return text.replace("conjugate(", "conj(").replace("Abs(", "abs(")
