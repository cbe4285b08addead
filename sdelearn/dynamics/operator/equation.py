"""A law as text, LaTeX and SymPy, in the user's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sdelearn.dynamics.operator.boundary import BOTH, Condition
from sdelearn.dynamics.operator.fields import background_value
from sdelearn.dynamics.operator.parts import Part
from sdelearn.dynamics.operator.terms import Factor, Names, Term
from sdelearn.dynamics.operator.verdict import Verdict
from sdelearn.encoding.units import Units
from sdelearn.observations.types import Labels
from sdelearn.spectral import Space

if TYPE_CHECKING:
    from sympy import Expr

_DIGITS = 5


@dataclass(frozen=True, repr=False)
class Equation:
    """The law that a model forecasts with.

    Attributes:
        rhs: ∂u/∂t by field, in the symbols u, u_x, u_xx, …, x and t. Beside them may stand
            mass(u), centroid(u, x), a convolution K(u), a source f(x, t) and a neural part N(u).
        constants: the learned values of the constants that known terms name.
        boundary: the conditions at the ends of axes, a phrase each.
    """

    rhs: dict[str, "Expr"]
    constants: dict[str, float]
    boundary: tuple[str, ...]
    verdict: Verdict

    @property
    def latex(self) -> str:
        import sympy

        if not self.verdict.found:
            return r"\text{No short equation explains these data.}"
        lines = [
            f"{sympy.latex(sympy.Symbol(f'{field}_t'))} = {sympy.latex(_rounded(side))}"
            for field, side in self.rhs.items()
        ]
        return r", \quad ".join(lines)

    def __str__(self) -> str:
        if not self.verdict.found:
            return str(self.verdict)
        lines = [f"{field}_t = {_text(side)}" for field, side in self.rhs.items()]
        if self.constants:
            lines.append(", ".join(f"{k} = {v:.{_DIGITS}g}" for k, v in self.constants.items()))
        used = {type(call).__name__ for side in self.rhs.values() for call in _calls(side)}
        legend = {
            "K": "K(u) is the convolution of u with a learned kernel",
            "f": "f is a learned source",
        }
        if notes := [note for name, note in legend.items() if name in {n[0] for n in used}]:
            lines.append(f"where {' and '.join(notes)}")
        if self.boundary:
            lines.append(f"Boundary: {'; '.join(self.boundary)}.")
        return "\n".join(filter(None, [*lines, str(self.verdict)]))

    __repr__ = __str__


def right_sides(
    terms: Sequence[Term], parts: Sequence[Part], space: Space, units: Units, labels: Labels
) -> dict[str, "Expr"]:
    import sympy

    names = Names.choose(labels)
    sides = [sympy.Integer(0)] * len(names.fields)
    for term in terms:
        rest = background_value(term, space, units)
        sides[term.target] += _term(term, names) - _term(Term((), term.weight * rest), names)
    for part in parts:
        own = names.fields[part.field]
        letter, arguments = {
            "kernel": ("K", [own]),
            "source": ("f", [*names.axes, "t"]),
            "neural": ("N", names.fields),
        }[part.name]
        function = sympy.Function(letter if len(names.fields) == 1 else f"{letter}_{own}")
        sides[part.field] += function(*map(sympy.Symbol, arguments))
    return dict(zip(names.fields, sides, strict=True))


def describe_conditions(
    conditions: Sequence[Condition],
    space: Space,
    rest: Sequence[Sequence[float]],
    units: Units,
    labels: Labels,
) -> tuple[str, ...]:
    names = Names.choose(labels)
    joined = {c.axis for c in conditions if c.end == BOTH}
    periodic = [a for a, basis in enumerate(space.bases) if basis.periodic or a in joined]
    phrases = [f"periodic in {names.axes[axis]}" for axis in periodic]
    for c in (c for c in conditions if c.end != BOTH):
        unit, length = units.fields[c.field], units.lengths[c.axis]
        scale = math.exp(rest[0][c.axis]) / length
        place = rest[1][c.axis] * length + space.bases[c.axis].domain[c.end] / scale
        place = round(place * scale, 9) / scale + 0.0
        left = names.symbol(c.field, [c.axis] * c.order)
        if c.robin:
            left += f" {'+-'[c.robin < 0]} {abs(c.robin) * scale:.4g} {names.fields[c.field]}"
        right = "keeps its initial value"
        if c.value is not None:
            offset = unit.background * (c.robin if c.order else 1)
            right = f"= {(unit.amplitude * c.value + offset) * scale**c.order:.4g}"
        caveat = "" if c.holds else " (it varies in the data, which forecasts cannot follow)"
        phrases.append(f"{left} {right} at {names.axes[c.axis]} = {place:.6g}{caveat}")
    return tuple(phrases)


def _term(term: Term, names: Names) -> "Expr":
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
    return function(sympy.Add(*(_term(term, names) for term in factor.argument)))


def _calls(expression: "Expr") -> set[Any]:
    from sympy.core.function import AppliedUndef

    return expression.atoms(AppliedUndef)


def _rounded(expression: "Expr") -> "Expr":
    import sympy

    numbers = expression.atoms(sympy.Float)
    return expression.xreplace({n: sympy.Float(n, _DIGITS) for n in numbers})


def _text(expression: "Expr") -> str:
    """In the syntax of --model.known."""
    import sympy

    text = sympy.sstr(_rounded(expression), full_prec=False, min=-5, max=6)
    return text.replace("conjugate(", "conj(").replace("Abs(", "abs(")
