"""From a statement to an experiment. The text is parsed, and never run."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import sympy
from sympy import Expr, Symbol

from sdelearn.errors import InputError
from sdelearn.experiment.checks import check
from sdelearn.experiment.conditions import (
    Extents,
    read_boundary,
    read_number,
    read_places,
    read_sides,
)
from sdelearn.experiment.experiment import (
    End,
    Experiment,
    Initial,
    Parameter,
)
from sdelearn.experiment.formulas import FormulaReader, names_in
from sdelearn.experiment.statement import Statement, analysing, fault, reading
from sdelearn.observations.types import Labels
from sdelearn.symbolic.limits import bounded_xreplace
from sdelearn.symbolic.names import RESERVED, Names
from sdelearn.symbolic.parser import checked
from sdelearn.symbolic.syntax import pieces, read_bounds, read_starts, read_syntax, refusal


@analysing()
def read_experiment(statement: Statement, labels: Labels, extents: Extents) -> Experiment:
    """Parse and check a statement. The extents tell which end a lone condition is at."""
    for flag in "known", "boundary", "initial", "observed":
        with reading(flag, text := getattr(statement, flag)):
            pieces(text)  # its length is checked before any pattern meets it
    names = _names(statement, labels)
    reader = FormulaReader(replace(names, second_order=tuple(range(len(names.fields)))))
    equations = _equations(statement.known, names, reader)
    rates = {Symbol(f"{name}_t"): side for name, side in equations.items()}
    rates = {
        rate: side for n, (rate, side) in enumerate(rates.items()) if n not in names.second_order
    }
    draft = Experiment(
        statement, labels, dict(extents), names, equations, (), {}, (), None, {}, {}, {}, ()
    )
    conditions, periods = read_boundary(draft, reader)
    draft = replace(draft, conditions=conditions, periods=periods)
    initial, time = _initial(draft, reader)
    observed, stations = _observed(draft, reader)
    experiment = replace(
        draft,
        initial=initial,
        time=time,
        observed={
            column: checked(bounded_xreplace(one, rates)) for column, one in observed.items()
        },
        stations=stations,
        censored=_censored(draft, reader),
        parameters=_parameters(statement, reader.constants),
    )
    check(experiment)
    return experiment


def _names(statement: Statement, labels: Labels) -> Names:
    """The names of fields, axes and inputs. Whatever has an equation is a field, even if hidden."""
    visible = Names.choose(labels.fields, labels.axes, labels.inputs)
    with reading("known", statement.known):
        sides = [left for left, _ in read_syntax(statement.known)]
    stems = [left.rpartition("_")[0] for left in sides]
    if not all(stems) and len(visible.fields) > 1 and not statement.observed:
        example = "; ".join(f"{name}_t = …" for name in visible.fields)
        raise fault("known", "must say which field each formula is for", example)
    fields = list(dict.fromkeys(stem or "u" for stem in stems)) or list(visible.fields)
    fields.sort(key=lambda name: (*visible.fields, name).index(name))
    text = " ".join([statement.known, statement.boundary, statement.initial, statement.observed])
    stated = re.findall(r"(?:\b\w+_t*|\bd)([xyz]+)\b", text)
    axes = visible.axes or tuple(axis for axis in "xyz" if axis in "".join(stated))
    for name in fields:
        if name in (*RESERVED, *axes, *visible.inputs) or not re.fullmatch(r"[^\W\d_]\w*", name):
            raise fault("known", f"has an equation for {name!r}, which cannot name a field")
        if f"{name}_tt" in sides and f"{name}_t" in sides:
            raise fault("known", f"gives both {name}_t and {name}_tt", "u_tt = c*u_xx - b*u_t")
    second = tuple(n for n, name in enumerate(fields) if f"{name}_tt" in sides)
    return Names(tuple(fields), axes, visible.inputs, second)


def _equations(text: str, names: Names, reader: FormulaReader) -> dict[str, Expr]:
    """Each field's right side: the sum of its formulas, with other fields' rates substituted."""
    sides = dict.fromkeys(names.fields, sympy.S.Zero)
    for piece in pieces(text):
        left, _, right = piece.rpartition("=")
        with reading("known", piece):
            sides[left.strip().rpartition("_")[0] or "u"] += reader.formula(right)
    orders = {name: "t" * (1 + (n in names.second_order)) for n, name in enumerate(names.fields)}
    tops = {f"{name}_{orders[name]}": side for name, side in sides.items()}
    rates = {*tops, *(f"{name}_tt" for name in sides)}
    # A rate that has no equation is made to depend on itself, so it is refused as a cycle.
    needs = {rate: names_in(side) & rates for rate, side in tops.items()}
    needs |= {rate: {rate} for rate in set().union(*needs.values()) - tops.keys()}
    solved: dict[Expr, Expr] = {}
    try:
        for rate in TopologicalSorter(needs).static_order():
            solved[Symbol(rate)] = checked(bounded_xreplace(tops[rate], solved))
    except CycleError as circle:
        cause = f"has {min(circle.args[1])} on a right side that it follows from"
        raise fault("known", cause, "u_tt = c*u_xx - b*u_t") from None
    return {name: solved[Symbol(rate)] for name, rate in zip(sides, tops, strict=True)}


def _initial(draft: Experiment, reader: FormulaReader) -> tuple[tuple[Initial, ...], float | None]:
    found, times = [], set()
    for piece in pieces(draft.statement.initial):
        with reading("initial", piece):
            head, places = read_places(piece, reader)
            left, right = read_sides(head)
            if left not in draft.components:
                raise refusal(f"its left side must be one of {', '.join(draft.components)}")
            if "t" in places:
                if not (time := places.pop("t")).is_Float and time != 0:
                    raise refusal("its time must be a number")
                times.add(float(time))
            found.append(Initial(left, reader.formula(right), _end_at(places, draft)))
    if len(times) > 1:
        raise fault("initial", "has two times, but a run starts once", "u = 0; s = 0 at t = 5")
    stated = {one.component for one in found if one.end is None}
    if times and not stated >= {*draft.names.fields}:
        raise fault(
            "initial",
            "has a time, but leaves a field to the first snapshot",
            "u = 0; s = 0 at t = 5",
        )
    return tuple(found), next(iter(times), 0.0 if stated >= {*draft.names.fields} else None)


def _end_at(places: Mapping[str, Expr], draft: Experiment) -> End | None:
    ends = {c.end for c in draft.conditions if {c.end[0]: c.place} == places}
    if places and not ends:
        raise refusal("its place is none at which --model.boundary has a condition")
    return next(iter(ends), None)


def _column(name: str, labels: Labels) -> str:
    """The data's column that has this name or symbol."""
    symbols = Names.choose(labels.fields, labels.axes, labels.inputs).fields
    columns = dict(zip(symbols, labels.fields, strict=True)) | {n: n for n in labels.fields}
    if len(labels.fields) == 1:
        columns[""] = labels.fields[0]
    if name not in columns:
        raise refusal(f"it must begin with a column of the data: {', '.join(labels.fields)}")
    return columns[name]


def _observed(
    draft: Experiment, reader: FormulaReader
) -> tuple[dict[str, Expr], dict[str, dict[str, float]]]:
    """Each column's formula and station. By default a column holds the field of its own name."""
    labels, stated, stations = draft.labels, dict[str, Expr](), {}
    for piece in pieces(draft.statement.observed):
        with reading("observed", piece):
            head, places = read_places(piece, reader)
            name, _, formula = head.rpartition("=")
            if (column := _column(name.strip(), labels)) in stated:
                raise refusal(f"it is the second formula for {column}")
            numbers = all(place.is_Number and place.is_finite for place in places.values())
            if places and (labels.axes or "t" in places or not numbers):
                raise refusal("only a series with no position takes a place, which is a number")
            stated[column] = reader.formula(formula)
            stations[column] = {axis: float(place) for axis, place in places.items()}
    symbols = Names.choose(labels.fields, labels.axes, labels.inputs).fields
    for column, symbol in zip(labels.fields, symbols, strict=True):
        own = [name for name in (column, symbol) if name in draft.names.fields]
        if column not in stated and not own:
            raise fault(
                "observed",
                f"must say what the column {column!r} holds, since {symbol} has no equation in "
                "--model.known. Or leave the column out with --data.fields",
                f"{symbol} = {draft.names.fields[0]}",
            )
        stated.setdefault(column, Symbol(own[0] if own else symbol))
    return {column: stated[column] for column in labels.fields}, stations


def _censored(draft: Experiment, reader: FormulaReader) -> dict[str, tuple[float, float]]:
    limits: dict[str, tuple[float, float]] = {}
    with reading("censored", draft.statement.censored):
        for piece in pieces(draft.statement.censored.replace(",", ";")):
            if not (match := re.fullmatch(r"(.+?)\s*([<>])(=?)(.+)", piece)):
                raise refusal("it must compare a column with a number")
            column, limit = _column(match[1], draft.labels), read_number(match[4], reader)
            low, high = limits.get(column, (-math.inf, math.inf))
            if match[3]:  # the limit itself is a censored reading
                limit = math.nextafter(limit, math.inf if match[2] == "<" else -math.inf)
            limits[column] = (limit, high) if match[2] == "<" else (low, limit)
            if not limits[column][0] < limits[column][1]:
                raise refusal("it leaves no reading that is not censored")
    return limits


def _parameters(statement: Statement, constants: Mapping[str, str]) -> tuple[Parameter, ...]:
    bounds, starts = read_bounds(statement.bounds), read_starts(statement.start)
    for flag, given in ("bounds", bounds), ("start", starts):
        if unknown := [name for name in given if name not in constants]:
            raise InputError(
                f"--model.{flag} names {unknown[0]}, but the constants of the statement are "
                f"{', '.join(constants) or 'none'}. Name one of those."
            )
    return tuple(
        Parameter(name, index, bounds.get(name, Parameter.bounds), starts.get(name))
        for name, index in constants.items()
    )
