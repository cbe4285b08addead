"""Terms as SymPy expressions, and those as text."""

from typing import TYPE_CHECKING, Any

from sdelearn.symbolic.terms import Factor, Names, Term

if TYPE_CHECKING:
    from sympy import Expr

DIGITS = 5


def as_sympy(term: Term, names: Names) -> "Expr":
    import sympy

    real, imaginary = (
        sympy.Integer(int(part)) if part in (-1, 0, 1) else sympy.Float(part)
        for part in (term.weight.real, term.weight.imag)
    )
    return sympy.Mul(real + sympy.I * imaginary, *(_factor(f, names) for f in term.factors))


def _factor(factor: Factor, names: Names) -> "Expr":
    import sympy

    field = sympy.Symbol(names.fields[factor.field])
    match factor.kind:
        case "field":
            return sympy.Symbol(names.symbol(factor.field, factor.along))
        case "conj":
            return sympy.conjugate(sympy.Symbol(names.symbol(factor.field, factor.along)))
        case "coordinate":
            return sympy.Symbol(names.axes[factor.along[0]])
        case "time":
            return sympy.Symbol("t")
        case "mass" | "centroid":
            axes = [sympy.Symbol(names.axes[axis]) for axis in factor.along]
            return sympy.Function(factor.kind)(field, *axes)
    function = sympy.Abs if factor.kind == "abs" else getattr(sympy, factor.kind)
    return function(sympy.Add(*(as_sympy(term, names) for term in factor.argument)))


def unknown_functions(expression: "Expr") -> set[Any]:
    from sympy.core.function import AppliedUndef

    return expression.atoms(AppliedUndef)


def rounded(expression: "Expr") -> "Expr":
    import sympy

    numbers = expression.atoms(sympy.Float)
    return expression.xreplace({n: sympy.Float(n, DIGITS) for n in numbers})


def as_text(expression: "Expr") -> str:
    """In the syntax of --model.known."""
    import sympy

    text = sympy.sstr(rounded(expression), full_prec=False, min=-5, max=6)
    return text.replace("conjugate(", "conj(").replace("Abs(", "abs(")
