"""A stated experiment, run with constants that are given."""

import re
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from sdelearn.calibration.simulation import Simulation
from sdelearn.discovery.draft import Draft
from sdelearn.discretisation.prediction import TOLERANCE
from sdelearn.errors import InputError
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.estimation.readings.table import ReadingTable
from sdelearn.experiment import Statement
from sdelearn.experiment.reading import read_experiment
from sdelearn.io import Hints, read
from sdelearn.models.constants import read_constants
from sdelearn.models.rerun import explained, warn_if_rough
from sdelearn.models.where import Rows, read_rows
from sdelearn.observations import names
from sdelearn.observations.types import Labels, Trajectory
from sdelearn.settings import plain_arguments
from sdelearn.symbolic.syntax import pieces
from sdelearn.threads import one_thread

_STATED = ("known", "boundary", "initial", "observed")
# Options of a fit that a simulation ignores, so that one dict can state both.
_OF_A_FIT = (
    "terms",
    "bounds",
    "start",
    "priors",
    "derived",
    "intervals",
    "censored",
    "uncertainty",
)
_ROUGH = 1e-3  # of the range, in the solve that finds the fields' sizes


@one_thread()
def simulate(
    where: Any, constants: Mapping[str, float] | None = None, **statement: Any
) -> pd.DataFrame:
    """The rows of `where`, with what the stated experiment would read there as the column `model`.

    Args:
        where: a DataFrame of t and positions, or anything that `read` takes. Its values are used
            only for a start or an end that the statement leaves to them.
        constants: a value for each, by name.
        **statement: known, boundary, initial and observed, as for `fit`; and the hints of `read`.
    """
    hint_names = [hint.name for hint in fields(Hints)]
    if unknown := [name for name in statement if name not in (*_STATED, *_OF_A_FIT, *hint_names)]:
        raise InputError(
            f"simulate has no option {unknown[0]!r}. It has {', '.join([*_STATED, *hint_names])}."
        )
    texts = {name: statement[name] for name in _STATED if statement.get(name) is not None}
    stated = Statement(**plain_arguments(Statement.__init__, texts, "model"))
    if not stated.known.strip():
        raise InputError('A simulation needs a law. Give --model.known, such as "D*u_xx - v*u_x".')
    hints = {name: statement[name] for name in hint_names if statement.get(name) is not None}
    rows = read_rows(where, None, hints)
    try:
        rows = replace(rows, labels=replace(rows.labels, fields=_columns(stated, rows)))
        problem, measured = _problem(stated, _runs(rows, None), rows.labels, False), False
    except InputError as lack:
        try:
            found = read(where, **hints)
        except InputError:
            raise lack from None
        if len(found.labels.axes) != len(rows.labels.axes):
            raise
        rows = replace(rows, labels=found.labels)
        problem, measured = _problem(stated, found.trajectories, found.labels, True), True

    unknowns, instrument = problem.unknowns, problem.instrument
    given = read_constants(constants, {n: n for n in (*unknowns.names, *instrument.names)})
    if lacking := [name for name in unknowns.names if name not in given]:
        raise InputError(
            f"The statement's constants {names.listing(lacking)} have no value. Give each one in "
            f'constants, as in "{lacking[0]} = 1".'
        )
    values = np.r_[[given[name] for name in unknowns.names], unknowns.guesses]
    readout = np.array(
        [given.get(*own) for own in zip(instrument.names, instrument.neutral, strict=True)]
    )
    with explained():
        if not measured:  # no readings tell the solver how large the fields are
            rough = Simulation(problem, values, readout, rows.design, _ROUGH)
            problem = _problem(stated, _runs(rows, rough.readings), rows.labels, False)
        simulation = Simulation(problem, values, readout, rows.design, TOLERANCE)
    warn_if_rough(simulation.error)
    return rows.with_columns(model=simulation.readings)


def _columns(statement: Statement, rows: Rows) -> tuple[str, ...]:
    """The columns to simulate: those that `observed` or the table names; else the first field."""
    matches = (re.match(r"\s*(\w+)\s*=", piece) for piece in pieces(statement.observed))
    titles = {names.split_unit(str(title))[0] for title in rows.table.columns}
    own = [left.rpartition("_")[0] for left in statement.sides]
    found = [*(m[1] for m in matches if m), *(name for name in own if name in titles)]
    return tuple(dict.fromkeys(found)) or (own[0],)


def _runs(rows: Rows, readings: np.ndarray | None) -> list[Trajectory]:
    """The design as runs of scattered samples, whose values are 1 unless they are given."""
    design, labels, runs = rows.design, rows.labels, []
    readings = np.ones((len(labels.fields), len(design.times))) if readings is None else readings
    readings = np.where(readings.any(1, keepdims=True), readings, 1)
    for number in range(design.runs.max() + 1):
        own = np.flatnonzero(design.runs == number)
        times, snapshots = np.unique(design.times[own], return_inverse=True)
        slots = pd.Series(snapshots).groupby(snapshots).cumcount().to_numpy() * bool(labels.axes)
        values = np.full((len(readings), len(times), slots.max() + 1), np.nan)
        points = np.zeros((*values.shape[1:], len(labels.axes))) + design.positions[own[0]]
        values[:, snapshots, slots], points[snapshots, slots] = (
            readings[:, own],
            design.positions[own],
        )
        inputs = dict(design.inputs.get(number, {}))
        if lacking := [name for name in labels.inputs if name not in inputs]:
            raise InputError(f"The samples have no column for the input {lacking[0]!r}. Add one.")
        by_field = dict(zip(labels.fields, values if labels.axes else values[..., 0], strict=True))
        places: dict[str, Any] = {"points": points} if labels.axes else {"grid": ()}
        runs.append(Trajectory(times, by_field, inputs=inputs, **places))
    return runs


def _problem(statement: Statement, runs: Any, labels: Labels, measured: bool) -> InverseProblem:
    """The problem of a simulation. Only `measured` values can give a start, or drive an end."""
    draft = Draft.of(statement, runs, labels, "")
    experiment = read_experiment(draft.statement, labels, draft.extents)
    if not measured and experiment.unstated:
        name = experiment.unstated[0]
        raise InputError(f'A simulation needs a start. Give --model.initial, such as "{name} = 0".')
    for gap in draft.missing_conditions:
        if (
            not statement.kinds
            and len(gap.options) > 1
            and not (measured and draft.ends[gap.ends] == "driven")
        ):
            raise InputError(
                f"A simulation needs a condition at each end of {gap.ends[0][0]}. Add one to "
                f'--model.boundary, such as "{list(gap.options.values())[-2]}".'
            )
    if not measured and any(c.kind == "driven" for c in experiment.conditions):
        raise InputError("A driven end needs readings to follow. Give values, or state that end.")
    return InverseProblem.of(experiment, runs, ReadingTable.of(runs, experiment))
