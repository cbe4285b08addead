"""A law as text, LaTeX and SymPy, in the user's units."""

import html
import math
from dataclasses import astuple, dataclass, field, fields, replace
from typing import TYPE_CHECKING

import numpy as np
import sympy
from sympy import Expr

from sdelearn.dynamics.equation.candidates import LoggedTrial, describe_untried
from sdelearn.dynamics.equation.estimates import (
    Estimate,
    LikelihoodProfile,
    as_table,
    correlation_of,
    describe_doubts,
    list_estimates,
    own_covariance,
)
from sdelearn.dynamics.equation.fields import background_value
from sdelearn.dynamics.equation.levels import about_levels, at_shortest_levels
from sdelearn.dynamics.equation.model import EquationDynamics
from sdelearn.dynamics.equation.phrases import (
    describe_conditions,
    describe_smoothing,
    end_estimates,
)
from sdelearn.dynamics.equation.typeset import typeset
from sdelearn.dynamics.equation.unknowns import LearnedFunction
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.dynamics.uncertainty import NO_INTERVALS
from sdelearn.errors import InputError
from sdelearn.observations.types import Labels
from sdelearn.symbolic.latex import as_latex, name_as_latex
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.printing import as_sympy, as_text, rounded, unknown_functions
from sdelearn.symbolic.terms import Term

if TYPE_CHECKING:
    from pandas import DataFrame

_LEGEND = {
    "K": "K(u) is the convolution of u with a learned kernel",
    "f": "f is a learned source",
    "invlap": "invlap is the inverse of the Laplacian",
    "fraclap": "fraclap(u, s) is (−Δ)^s u",
}


@dataclass(frozen=True, repr=False)
class Equation:
    """The law that a model forecasts with.

    Attributes:
        rhs: ∂u/∂t by field, in the symbols u, u_x, u_xx, …, x, t and the inputs' names. Beside them
            may stand learned functions, mass(u), centroid(u, x), invlap(u), fraclap(u, s), a
            convolution K(u), a source f(x, t) and a neural part N(u).
        constants: the learned values of the constants that known terms name.
        boundary: the conditions at the ends of axes, a phrase each.
        functions: the learned functions by name, such as D for D(u).
        order: by field; 1, or 2 where `rhs` is the right side of u_tt and may hold u_t.
    """

    rhs: dict[str, Expr]
    constants: dict[str, float]
    boundary: tuple[str, ...]
    verdict: Verdict
    _estimates: tuple[Estimate, ...]
    _doubts: tuple[str, ...]
    _noise: str
    functions: dict[str, LearnedFunction] = field(default_factory=dict)
    order: dict[str, int] = field(default_factory=dict)
    _short: dict[str, Expr] = field(default_factory=dict)
    _stated: tuple[str, ...] = ()
    _candidates: tuple[LoggedTrial, ...] = ()
    _covariance: np.ndarray | None = field(default=None, compare=False)
    _correlated: tuple[str, ...] = ()  # the names of the rows of `_covariance`
    _typed: dict[str, str] = field(default_factory=dict)  # the user's right sides, by their left
    _profiles: tuple[LikelihoodProfile, ...] = field(default=(), compare=False)

    @property
    def candidates(self) -> "DataFrame":
        """The laws that the search fitted, best first, with their scores relative to the best.

        The score is infinite, and a note says why, where a trial failed or is unreliable.
        """
        import pandas as pd

        columns = [column.name for column in fields(LoggedTrial)]
        return pd.DataFrame(map(astuple, self._candidates), columns=columns)

    @property
    def estimates(self) -> "DataFrame":
        """A table of value, stderr, low and high (95%) and unit, by constant name or else term."""
        if not self._noise:
            raise InputError(NO_INTERVALS)
        return as_table(self._estimates)

    @property
    def correlation(self) -> "DataFrame":
        """The correlation matrix of the fitted constants' errors, labelled as in `estimates`."""
        import pandas as pd

        if self._covariance is None or not self._noise:
            raise InputError(NO_INTERVALS)
        names = list(self._correlated)
        return pd.DataFrame(correlation_of(self._covariance), names, names)

    @property
    def latex(self) -> str:
        """The law in LaTeX. A stated law keeps its form and names; found terms have numbers."""
        if not self.verdict.found:
            return r"\text{No short equation explains these data.}"
        lefts = {self._left(name): side for name, side in self.rhs.items()}
        sides = {
            left: typeset(self._typed[left]) if left in self._typed else as_latex(rounded(side))
            for left, side in lefts.items()
        }
        return r", \quad ".join(f"{name_as_latex(left)} = {side}" for left, side in sides.items())

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"

    def _repr_html_(self) -> str:
        """The law, a table of its constants, and all else that `str` says."""
        shown = [one for one in self._estimates if one.printed and one.stderr]
        lines = [line for line in str(self).splitlines() if line not in map(str, shown)]
        count = len(self.rhs) * self.verdict.found
        law = f"<pre>{html.escape(chr(10).join(lines[:count]))}</pre>" * bool(count)
        table = as_table(shown).to_html(float_format="{:.5g}".format, border=0) if shown else ""
        # A notebook would take dollar signs in a user's text for mathematics.
        remarks = "<br>".join(map(html.escape, lines[count:]))
        return f'<div class="tex2jax_ignore mathjax_ignore">{law}{table}<p>{remarks}</p></div>'

    def __str__(self) -> str:
        if not self.verdict.found:
            return "\n".join(
                [str(self.verdict), *(str(e) for e in self._estimates if e.named and e.printed)]
            )
        lines = [f"{left} = {side}" for left, side in self._sides().items()]
        calls = {type(call).__name__ for s in self.rhs.values() for call in unknown_functions(s)}
        used = {name.partition("_")[0] for name in calls - self.functions.keys()}
        notes = [note for name, note in _LEGEND.items() if name in used]
        for name, function in self.functions.items():
            values = function(np.linspace(*function.range, 201))
            notes.append(
                f"{name} is learned, with values from {min(values):.3g} to {max(values):.3g}"
            )
        if notes:
            lines.append(f"where {' and '.join(notes)}")
        lines += [str(one) for one in self._estimates if one.printed and (one.named or one.stderr)]
        if self.boundary:
            lines.append(f"Boundary: {'; '.join(self.boundary)}.")
        return "\n".join(
            filter(
                None,
                [
                    *lines,
                    *self._stated,
                    self._noise or NO_INTERVALS,
                    str(self.verdict),
                    *self._doubts,
                    *describe_untried(self._candidates),
                ],
            )
        )

    __repr__ = __str__

    def _sides(self) -> dict[str, str]:
        return {self._left(name): as_text(side) for name, side in self._short.items()}

    def _left(self, name: str) -> str:
        return f"{name}_{'t' * self.order[name]}"


def equation_of(dynamics: EquationDynamics, labels: Labels) -> Equation:
    names, shown = _names(dynamics, labels), at_shortest_levels(dynamics)
    law, values, uncertainty = shown.law, shown.values.tolist(), shown.uncertainty
    freedom = uncertainty.freedom if uncertainty else math.inf
    estimates = (
        *(
            replace(e, freedom=freedom, name=about_levels(e.name, names, shown.levels))
            for e in list_estimates(law, values, _covariance(shown), labels, names)
        ),
        *end_estimates(dynamics, names, labels),
    )
    sides, covariance = right_sides(shown, names), own_covariance(law, _covariance(shown))
    lacking = not (dynamics.verdict.leaves_only_noise or dynamics.verdict.by_forecasts)
    return Equation(
        sides,
        {one.name: one.value for one in estimates if one.named},
        describe_conditions(dynamics, names),
        dynamics.verdict,
        estimates,
        (
            *describe_doubts(
                dynamics.terms(), dynamics.rivals, lacking, estimates, names, dynamics.levels
            ),
            *describe_smoothing(dynamics, names),
        ),
        uncertainty.noise.describe(dynamics.visible_units, labels) if uncertainty else "",
        learned_functions(dynamics),
        {name: 1 + (n in law.second_order) for n, name in enumerate(names.fields)},
        right_sides(shown, names, short=True),
        _candidates=dynamics.candidates,
        _covariance=covariance,
        _correlated=tuple(
            one.name for one in estimates[: 0 if covariance is None else len(covariance)]
        ),
    )


def law_text(dynamics: EquationDynamics, names: Names) -> str:
    """The law as one line of text."""
    sides = right_sides(dynamics, names, short=True).items()
    lefts = (f"{name}_t" + "t" * (n in names.second_order) for n, name in enumerate(names.fields))
    return "; ".join(
        f"{left} = {as_text(side)}" for left, (_, side) in zip(lefts, sides, strict=True)
    )


def constants_of(dynamics: EquationDynamics, labels: Labels) -> dict[str, float]:
    """The fitted constants, labelled as in `Equation.estimates`."""
    law, values = dynamics.law, dynamics.values.tolist()
    names = _names(dynamics, labels)
    estimates = list_estimates(law, values, None, labels, names)
    estimates = tuple(
        replace(e, name=about_levels(e.name, names, dynamics.levels)) for e in estimates
    )
    return {one.name: one.value for one in (*estimates, *end_estimates(dynamics, names, labels))}


def _names(dynamics: EquationDynamics, labels: Labels) -> Names:
    names = Names.choose(labels.fields, labels.axes, labels.inputs)
    return replace(names, second_order=dynamics.law.second_order)


def learned_functions(dynamics: EquationDynamics) -> dict[str, LearnedFunction]:
    values, covariance, functions = dynamics.values.tolist(), _covariance(dynamics), {}
    for function in dynamics.law.functions:
        own = list(dynamics.law.columns(function))
        block = None if covariance is None else covariance[np.ix_(own, own)]
        functions[function.name] = LearnedFunction(function, np.take(values, own), block)
    return functions


def _covariance(dynamics: EquationDynamics) -> np.ndarray | None:
    """The covariance of the summands' constants in the user's units, if it is known."""
    if dynamics.uncertainty is None:
        return None
    scales, whole = dynamics.scales.cpu().numpy(), np.atleast_2d(dynamics.uncertainty.covariance)
    return whole[: len(scales), : len(scales)] * np.outer(scales, scales)


def right_sides(dynamics: EquationDynamics, names: Names, short: bool = False) -> dict[str, Expr]:
    """Each field's right side in SymPy. If `short`, a summand with its own text is one symbol."""
    space, units = dynamics.space, dynamics.units
    sides = [sympy.Integer(0)] * len(units.fields)
    terms = iter(dynamics.terms())
    groups = [(len(dynamics.law.fixed), "", 1.0)]
    groups += [
        (len(s.terms), s.text, value)
        for s, value in zip(dynamics.law.summands, dynamics.values.tolist(), strict=True)
    ]
    for count, text, value in groups:
        own = [next(terms) for _ in range(count)]
        if short and text and own:
            sides[own[0].target] += value * sympy.Symbol(about_levels(text, names, dynamics.levels))
            continue
        for term in own:
            rest = Term((), -term.weight * background_value(term, space, units))
            sides[term.target] += as_sympy([term, rest], names)
    for part in dynamics.functions():
        own_name = names.symbol(part.field)
        letter, arguments = {
            "kernel": ("K", [own_name]),
            "source": ("f", [*names.axes, "t"]),
            "neural": ("N", names.fields),
        }[part.name]
        function = sympy.Function(letter if len(names.fields) == 1 else f"{letter}_{own_name}")
        sides[part.field] += function(*map(sympy.Symbol, arguments))
    for hidden, number in enumerate(names.second_order, len(names.fields)):
        sides[number] = sides[hidden]
    excess = {
        (u := sympy.Symbol(name)): sympy.Symbol(about_levels(name, names, dynamics.levels))
        if short
        else u - level
        for name, level in zip(names.fields, dynamics.levels, strict=True)
        if level
    }
    if excess:
        sides = [side.subs(excess, simultaneous=True) for side in sides]
        sides = sides if short else [sympy.expand(side, power_exp=False) for side in sides]
    return dict(zip(names.fields, sides, strict=False))
