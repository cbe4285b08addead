"""The statement and samples behind a law in a spectral basis, and the results that need them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from sdelearn.calibration.assessment import assess
from sdelearn.calibration.result import Result
from sdelearn.calibration.units import ConstantUnits
from sdelearn.discovery import complete
from sdelearn.discovery.score import NEARLY_RIGHT
from sdelearn.dynamics.equation import Equation, EquationDynamics
from sdelearn.dynamics.equation.estimates import (
    Estimate,
    describe_combinations,
    describe_valueless,
    quantities_of,
    unit_powers,
    unit_text,
)
from sdelearn.dynamics.equation.fields import background_value
from sdelearn.errors import InputError
from sdelearn.experiment import Statement
from sdelearn.experiment.reading import read_experiment
from sdelearn.inference.combinations import combinations
from sdelearn.inference.derived import Derived, read_derived
from sdelearn.inference.options import WIDE, InferenceOptions
from sdelearn.observations.types import Labels, Trajectory
from sdelearn.symbolic.names import Names

_MOST_VALUES = 2**19  # the most sample values that a checkpoint holds
_FIRST = 5  # snapshots kept of larger data, which show a start and its rate


@dataclass(frozen=True, eq=False)
class FitSource:
    """
    Attributes:
        runs: those that were fitted; or, unless they are `whole`, their first snapshots or none.
    """

    statement: Statement
    derived: str
    runs: tuple[Trajectory, ...]
    whole: bool

    @staticmethod
    def of(statement: Statement, derived: str, runs: Sequence[Trajectory]) -> "FitSource":
        for own, whole in (runs, True), ([run.select(slice(_FIRST)) for run in runs], False):
            if sum(values.size for run in own for values in run.values.values()) <= _MOST_VALUES:
                return FitSource(statement, derived, tuple(own), whole and bool(own))
        return FitSource(statement, derived, (), False)

    def completed(self, equation: Equation, dynamics: EquationDynamics, labels: Labels) -> Equation:
        """The equation with the user's form of the law, derived constants and combinations."""
        formula = self._formula(equation, dynamics) if self.statement.known else None
        typed = replace(formula[0], known=formula[0].with_values(formula[1])) if formula else None
        units = self._units(formula[0], labels) if formula and labels.units else None
        if units:  # a statement knows that the 1 of 1 − u has the unit of u
            named = (replace(e, unit=e.unit or units.of(e.name)) for e in equation._estimates)
            equation = replace(equation, _estimates=tuple(named))
        own = _Rows(equation, dynamics, labels, units)
        derived = {one.name: own.derived(one) for one in read_derived(self.derived)}
        return replace(
            equation,
            _typed=typed.sides if typed and not _has_background_term(dynamics) else {},
            _estimates=(*equation._estimates, *filter(None, derived.values())),
            _doubts=(
                *equation._doubts,
                *describe_combinations(own.combinations()),
                *own.describe_nonlinear(),
                *describe_valueless([name for name, one in derived.items() if not one]),
            ),
        )

    def on_elements(self, equation: Equation, dynamics: EquationDynamics, labels: Labels) -> Result:
        """The same law, fitted to the same samples as a stated experiment."""
        if not self.whole:
            raise InputError(
                f"This model has not kept its samples, as it does for up to {_MOST_VALUES:,} "
                "values of your own data. Fit a part of them, with --data.select."
            )
        if (formula := self._formula(equation, dynamics)) is None:
            raise InputError(
                "This model's law is no formula of constants that you have named. Write it as one "
                "in --model.known, and fit again with --model.terms none."
            )
        statement, found = formula
        if not statement.boundary and all(basis.periodic for basis in dynamics.space.bases):
            statement = replace(statement, boundary="periodic")
        starts, asked = (
            equation.constants | found,
            InferenceOptions("", self.derived, "linear"),
        )
        try:
            *_, last = complete(
                statement, self.runs, labels, resumed=starts, inference_options=asked
            )
        except InputError as error:
            raise InputError(
                f"For this, its law is solved as a stated experiment. {error}"
            ) from None
        result = assess(last)
        if equation.verdict.exact and result.verdict.unexplained > NEARLY_RIGHT:
            raise InputError(
                "For this, its law must follow each whole run from its start, which it does not. "
                "Fit shorter runs, or state --model.boundary and --model.initial."
            )
        return replace(result, terms=self._terms(equation))

    @staticmethod
    def _units(statement: Statement, labels: Labels) -> ConstantUnits | None:
        extents = dict.fromkeys(Names.choose(labels.fields, labels.axes).axes, (0.0, 1.0))
        with suppress(InputError):  # it is complex, say
            return ConstantUnits(read_experiment(Statement(statement.known), labels, extents))
        return None

    def _terms(self, equation: Equation) -> dict[str, str]:
        """The terms that the search has added, by new names for their constants."""
        taken = {*re.findall(r"\w+", self.statement.known)}
        names = (f"c{n}" for n in count(1) if f"c{n}" not in taken)
        terms = (e.name for e in equation._estimates if not (e.named or " at " in e.name))
        return dict(zip(names, terms, strict=False))

    def _formula(
        self, equation: Equation, dynamics: EquationDynamics
    ) -> tuple[Statement, dict[str, float]] | None:
        """The user's statement with the found terms, and their values; None if it is no formula."""
        words = {*re.findall(r"\w+", self.statement.known)}
        if len(dynamics.parts) or equation.functions or not words >= equation.constants.keys():
            return None
        values, terms = {e.name: e.value for e in equation._estimates}, self._terms(equation)
        first = equation._left(next(iter(equation.rhs)))
        sides = self.statement.sides if self.statement.known else {}
        if first == "u_tt" and "u_t" in sides:  # a formula with no left side
            sides = {first: " + ".join(sides.values())}
        for name, term in terms.items():
            left, _, text = term.rpartition(": ")
            text = f"({text})" if re.search(r" [-+] |^-", text) else text
            side = f"{sides.get(left or first, '')} + {name}*{text}"
            sides[left or first] = side.removeprefix(" + ").removesuffix("*1")
        known = "; ".join(f"{left} = {side}" for left, side in sides.items())
        return replace(self.statement, known=known), {n: values[t] for n, t in terms.items()}


def _has_background_term(dynamics: EquationDynamics) -> bool:
    """Whether the law has gained a number that keeps the field far away at rest."""
    space, units = dynamics.space, dynamics.units
    rates = [term.weight * background_value(term, space, units) for term in dynamics.terms()]
    return bool(abs(sum(rates)) > 1e-9 * sum(map(abs, rates)))


class _Rows:
    """An equation's constants, for the delta method."""

    def __init__(
        self,
        equation: Equation,
        dynamics: EquationDynamics,
        labels: Labels,
        units: ConstantUnits | None,
    ) -> None:
        self.labels, self.units, self.covariance = labels, units, equation._covariance
        self.estimates = equation._estimates[
            : None if self.covariance is None else len(self.covariance)
        ]
        self.names = [one.name for one in self.estimates]
        self.values = np.array([one.value for one in self.estimates])
        self.law = dynamics.law
        self.nonlinear = {summand.name for summand in self.law.summands if not summand.terms}

    def derived(self, formula: Derived) -> Estimate | None:
        value, gradient = formula.linearised(self.names, self.values)
        if np.isnan(value):
            return None
        known = zip(self.law.summands, unit_powers(self.law, self.labels), strict=True)
        powers = formula.powers({summand.name: own for summand, own in known})
        quantities = (
            {} if powers is None else dict(zip(quantities_of(self.labels), powers, strict=True))
        )
        error = (
            None
            if self.covariance is None
            else max(gradient @ self.covariance @ gradient, 0) ** 0.5
        )
        unit, freedom = (
            self.units.derived(formula) if self.units else unit_text(quantities, self.labels),
            self.estimates[0].freedom,
        )
        return Estimate(
            formula.name, value, error and float(error), unit, freedom=freedom, derived=True
        )

    def combinations(self) -> list[Estimate]:
        own = [n for n, one in enumerate(self.estimates) if one.confounded and one.named]
        if self.covariance is None or len(own) < 2:
            return []
        names = [self.names[n] for n in own]

        def is_straight(change: np.ndarray) -> bool:
            return not self.nonlinear & {names[n] for n in np.flatnonzero(change)}

        found = combinations(
            names, self.values[own], self.covariance[np.ix_(own, own)], is_straight
        )
        return [*filter(None, map(self.derived, found))]

    def describe_nonlinear(self) -> list[str]:
        """A note on wide intervals of nonlinear constants, since no profile is made in a basis."""
        own = (e for e in self.estimates if e.name in self.nonlinear and not e.confounded)
        wide = ", ".join(e.name for e in own if e.reach > WIDE * abs(e.value))
        sentence = f"The linear interval of {wide} may mislead. Use --model.intervals profile."
        return [sentence] * bool(wide)
