"""What is solved, and what is measured of it."""

import math
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, Symbol

from sdelearn.experiment.formulas import (
    DomainIntegral,
    Partial,
    multiplied_out,
    names_in,
    slope_symbol,
    split_symbol,
)
from sdelearn.experiment.statement import Statement
from sdelearn.observations.types import Labels
from sdelearn.symbolic.limits import bounded_xreplace
from sdelearn.symbolic.names import Names

LOWER, UPPER = 0, 1
End = tuple[str, int]  # an axis, and LOWER or UPPER
INSTRUMENT = ("probe", "time")  # the indices of constants that act on readings alone


@dataclass(frozen=True)
class Parameter:
    """A named constant.

    Attributes:
        index: "run", "probe" or "time" if each of those has a value of its own.
    """

    name: str
    index: str = ""
    bounds: tuple[float, float] = (-math.inf, math.inf)
    start: float | None = None


@dataclass(frozen=True)
class StatedCondition:
    """residual = 0 at one end, in place of what the law says of `field` there.

    Attributes:
        place: a formula of constants, or ±oo.
        kind: "formula"; or "driven" if the field follows a probe, and "kept" if it keeps its
            initial value. The residual is then the field itself.
    """

    field: str
    end: End
    place: Expr
    residual: Expr
    kind: str
    text: str


@dataclass(frozen=True)
class Initial:
    """The initial value of a field or of its rate: everywhere, or at one `end` alone."""

    component: str
    value: Expr
    end: End | None = None


@dataclass(frozen=True, eq=False)
class Experiment:
    """A parsed statement: equations, boundary and initial conditions, and what is observed.

    Attributes:
        statement: the text that it was read from, given the data's `labels` and `extents`.
        extents: by axis, the least and the largest position of a sample.
        names: of all fields, hidden ones too, and of all axes, whether or not samples have them.
        equations: by field, the right side of u_t, or of u_tt if `names` says so.
        periods: by axis, its two ends; or None, if those are left to the data.
        time: the time of the start, if it is stated.
        observed: by column of the data, the formula that it measures.
        stations: by column, where it is read, along axes that the samples lack.
        censored: by column, the lower and upper limit beyond which readings are censored.
    """

    statement: Statement
    labels: Labels
    extents: dict[str, tuple[float, float]]
    names: Names
    equations: dict[str, Expr]
    conditions: tuple[StatedCondition, ...]
    periods: dict[str, tuple[float, float] | None]
    initial: tuple[Initial, ...]
    time: float | None
    observed: dict[str, Expr]
    stations: dict[str, dict[str, float]]
    censored: dict[str, tuple[float, float]]
    parameters: tuple[Parameter, ...]

    @cached_property
    def components(self) -> tuple[str, ...]:
        """The entries of a state: the fields, and then the rates of those of second order."""
        fields = self.names.fields
        return (*fields, *(f"{fields[n]}_t" for n in self.names.second_order))

    def top(self, field: str) -> str:
        """The component whose rate a field's equation gives."""
        return f"{field}_t" if f"{field}_t" in self.components else field

    @property
    def unstated(self) -> list[str]:
        """The components whose start is left to the data."""
        stated = {one.component for one in self.initial if one.end is None}
        return [name for name in self.components if name not in stated]

    def expanded(self, expression: Expr) -> Expr:
        """The expression with its derivatives multiplied out."""
        return multiplied_out(expression, frozenset([*self.components, *self.names.inputs]))

    def order(self, field: str, axis: str) -> int:
        """The highest derivative of a field along an axis: in its own equation, else in any."""
        own = self.order_in(self.equations[field], field, axis)
        return own or int(any(self.order_in(s, field, axis) for s in self.equations.values()))

    def order_in(self, expression: Expr, field: str, axis: str) -> int:
        """The highest derivative of a field, or of its rate, along an axis in an expression."""
        symbols = map(split_symbol, self.expanded(expression).free_symbols)
        own = (letters for stem, letters in symbols if stem in (field, self.top(field)))
        return max((letters.count(axis) for letters in own), default=0)

    def leading(self, field: str, axis: str) -> Expr:
        """The coefficient of a field's highest derivative along an axis, in its own equation."""
        derivative = slope_symbol(Symbol(field), axis * self.order(field, axis))
        return self.expanded(self.equations[field]).diff(derivative)

    def at(self, end: End, field: str | None = None) -> list[StatedCondition]:
        """The boundary conditions at one end, of one field or of all."""
        return [c for c in self.conditions if c.end == end and field in (None, c.field)]

    def place(self, end: End) -> Expr | None:
        """The position of an end: its condition's, else its period's or the outermost sample's."""
        if own := self.at(end):
            return own[0].place
        ends = self.periods.get(end[0]) or self.extents.get(end[0])
        return sympy.Float(ends[end[1]]) if ends else None

    def gauge(self, field: str) -> tuple[str, Expr] | None:
        """The column whose readings show a field's values alone, and its formula."""
        for column, formula in self.observed.items():
            own = names_in(formula) & {*self.components}
            pointwise = not formula.has(Partial, DomainIntegral)
            if own == {field} and pointwise and len(self.labels.axes) == len(self.names.axes):
                return column, formula
        return None

    def neutral_gauge(self, field: str) -> Expr:
        """What a probe reads of a field, with offsets and gains at their neutral values."""
        return self.neutralised((self.gauge(field) or ("", Symbol(field)))[1])

    def neutralised(self, formula: Expr) -> Expr:
        """The formula with the constants of probes and snapshots at their neutral values."""
        own = [p.name for p in self.parameters if p.index in INSTRUMENT]
        return bounded_xreplace(
            formula, {Symbol(n): sympy.Integer(int(self.neutral(n))) for n in own}
        )

    def is_singular(self, axis: str, place: Expr) -> bool:
        """Whether the law divides by zero at a place, as at the centre of a ball."""
        at = {Symbol(axis): sympy.S.Zero if place.is_zero else place}
        sides = (bounded_xreplace(self.expanded(side), at) for side in self.equations.values())
        return bool(place.is_finite) and any(side.has(sympy.zoo, sympy.nan) for side in sides)

    def neutral(self, name: str) -> float:
        """The value at which a constant of `observed` does nothing: 1 as a factor, else 0."""
        for formula in self.observed.values():
            if name in names_in(formula):
                without = bounded_xreplace(formula, {Symbol(name): sympy.S.Zero})
                lost = not names_in(without) & {*self.components}
                return float(lost or without.has(sympy.zoo, sympy.nan))
        return 0.0

    @property
    def formulas(self) -> list[Expr]:
        """All formulas that a solve evaluates: right sides and boundary residuals."""
        return [*self.equations.values(), *(c.residual for c in self.conditions)]
