"""A law as text, LaTeX and SymPy, in the user's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sdelearn.dynamics.equation.boundary import BOTH, Condition
from sdelearn.dynamics.equation.estimates import NORMAL_95, Estimate
from sdelearn.dynamics.equation.fields import background_value
from sdelearn.dynamics.equation.parts import Part
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.dynamics.uncertainty import NO_INTERVALS
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.observations.types import Labels
from sdelearn.spectral import Space
from sdelearn.symbolic.printing import as_sympy, as_text, rounded, unknown_functions
from sdelearn.symbolic.terms import Names, Term

if TYPE_CHECKING:
    from pandas import DataFrame
    from sympy import Expr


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
    _estimates: tuple[Estimate, ...]
    _doubts: tuple[str, ...]
    _noise: str

    @property
    def estimates(self) -> "DataFrame":
        """value, stderr, low and high (95%), and unit; by a constant's name, or else its term."""
        import pandas as pd

        if not self._noise:
            raise InputError(NO_INTERVALS)
        rows = [(e.value, e.stderr, e.unit) for e in self._estimates]
        table = pd.DataFrame(rows, [e.name for e in self._estimates], ["value", "stderr", "unit"])
        table.insert(2, "low", table["value"] - NORMAL_95 * table["stderr"])
        table.insert(3, "high", table["value"] + NORMAL_95 * table["stderr"])
        return table

    @property
    def latex(self) -> str:
        import sympy

        if not self.verdict.found:
            return r"\text{No short equation explains these data.}"
        lines = [
            f"{sympy.latex(sympy.Symbol(f'{field}_t'))} = {sympy.latex(rounded(side))}"
            for field, side in self.rhs.items()
        ]
        return r", \quad ".join(lines)

    def __str__(self) -> str:
        if not self.verdict.found:
            return "\n".join([str(self.verdict), *(str(e) for e in self._estimates if e.named)])
        lines = [f"{field}_t = {as_text(side)}" for field, side in self.rhs.items()]
        used = {
            type(call).__name__ for side in self.rhs.values() for call in unknown_functions(side)
        }
        legend = {
            "K": "K(u) is the convolution of u with a learned kernel",
            "f": "f is a learned source",
        }
        if notes := [note for name, note in legend.items() if name in {n[0] for n in used}]:
            lines.append(f"where {' and '.join(notes)}")
        lines += [str(one) for one in self._estimates if one.named or one.stderr]
        if self.boundary:
            lines.append(f"Boundary: {'; '.join(self.boundary)}.")
        return "\n".join(
            filter(None, [*lines, self._noise or NO_INTERVALS, str(self.verdict), *self._doubts])
        )

    __repr__ = __str__


def right_sides(
    terms: Sequence[Term], parts: Sequence[Part], space: Space, units: Units, labels: Labels
) -> dict[str, "Expr"]:
    import sympy

    names = Names.choose(labels.fields, labels.axes)
    sides = [sympy.Integer(0)] * len(names.fields)
    for term in terms:
        rest = background_value(term, space, units)
        sides[term.target] += as_sympy(term, names) - as_sympy(Term((), term.weight * rest), names)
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
    names = Names.choose(labels.fields, labels.axes)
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
