"""An equation as the `LawRecord` that opens a report."""

import math

import numpy as np

from sdelearn.dynamics.equation import Equation
from sdelearn.dynamics.equation.candidates import as_lines
from sdelearn.dynamics.equation.estimates import Estimate
from sdelearn.experiment import Statement
from sdelearn.plots.records import Correlation, LawRecord, ProfileRecord
from sdelearn.plots.samples import long_families

_MOST_CONSTANTS = 12  # that a figure of correlations or of profiles has room for


def law_of(equation: Equation, derived: str, known: str = "", whole: bool = True) -> LawRecord:
    """The record of an equation, its constants and its verdict.

    Args:
        derived: the user's formulas of the constants.
        known, whole: the user's terms, and whether they are all that the equation has. They are
            shown if the equation does not keep the user's own form, as with a learned source.
    """
    printed, found = equation._sides(), equation.verdict.found
    fitted = tuple(f"{left} = {side}" for left, side in printed.items())
    if is_typed := equation._typed.keys() == printed.keys():
        written = tuple(f"{left} = {equation._typed[left]}" for left in printed)
    else:
        written = _as_written(known, [*printed], whole)
    conditions = (*equation.boundary, *equation._stated)
    conditions += (f"Derived: {' '.join(derived.split())}",) * bool(derived.strip())
    # Of a rejected law, only the constants that the user has asked for by name are of interest.
    estimates = [one for one in equation._estimates if one.named or found]
    # The remarks are the equation's printed lines, so the page and the command cannot disagree.
    told = {*fitted, *written, *conditions, *map(str, estimates)}
    remarks = (line for line in str(equation).splitlines() if line not in told)
    return LawRecord(
        statement=(*(written or fitted), *conditions),
        fitted=fitted if written and not (is_typed or whole) else (),
        status=equation.verdict.status,
        remarks=tuple(line for line in remarks if not line.startswith("Boundary: ")),
        constants=tuple(one.name for one in estimates),
        units=tuple(one.unit for one in estimates),
        terms=tuple(one.name for one in estimates if not one.named),
        estimates=np.array(list(map(_numbers, estimates))).reshape(-1, 4),
        correlation=_correlation(equation, estimates),
        profiles=tuple(
            ProfileRecord(one.name, one.values, one.deviance, float(one.threshold))
            for one in equation._profiles[:_MOST_CONSTANTS]
            if any(one.name == own.name for own in estimates)
        ),
        candidates=as_lines(equation._candidates),
    )


def _as_written(known: str, lefts: list[str], whole: bool) -> tuple[str, ...]:
    """The user's terms as equations. A lone right-hand side takes the law's left-hand side."""
    sides = Statement(known).sides
    if len(sides) == len(lefts) == 1 and "=" not in known:
        sides = dict(zip(lefts, sides.values(), strict=True))
    return tuple(f"{left} = {side}" + " + …" * (not whole) for left, side in sides.items())


def _numbers(estimate: Estimate) -> tuple[float, ...]:
    if estimate.stderr is None:
        return estimate.value, math.nan, math.nan, math.nan
    return estimate.value, estimate.stderr, *estimate.interval


def _correlation(equation: Equation, estimates: list[Estimate]) -> Correlation | None:
    """The correlations of the first few constants that are neither fixed nor in a long family."""
    if equation._covariance is None or not equation._noise:
        return None
    table = equation.correlation
    names = tuple(table.index)
    apart = {row for rows in long_families(names).values() for row in rows}
    errors = {one.name: one.stderr for one in estimates}
    rows = [n for n, name in enumerate(names) if n not in apart and errors.get(name)]
    if len(rows := rows[:_MOST_CONSTANTS]) < 2:
        return None
    return Correlation(tuple(names[n] for n in rows), table.to_numpy()[np.ix_(rows, rows)])
