"""The rows at which a simulation or a plan is wanted."""

import math
import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sdelearn.calibration.simulation import Design
from sdelearn.errors import InputError
from sdelearn.inference.derived import entries
from sdelearn.io import read, read_start
from sdelearn.models.forecast_request import warn
from sdelearn.observations import Observations, dates, export, names
from sdelearn.observations.conform import conform
from sdelearn.observations.types import Input, Labels


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a `where` table.

    `named_runs` is how many runs it tells apart; 0 if it has no column for them.
    """

    table: pd.DataFrame
    design: Design
    labels: Labels
    named_runs: int

    def within(self, runs: int) -> Design:
        """The design of these rows, checked against a model of so many runs."""
        if runs == 1 and self.named_runs > 1 and not self.design.inputs:
            return replace(self.design, runs=0 * self.design.runs)
        if self.named_runs not in (0, runs):
            raise InputError(
                f"The samples are of {self.named_runs} runs, but the model has {runs}. Give rows "
                "for each of its runs, or leave the column of runs out for the first."
            )
        if runs > 1 and not self.named_runs:
            warn(f"The model has {runs} runs and the samples name none, so the first is taken.")
        return self.design

    def with_columns(self, **columns: np.ndarray) -> pd.DataFrame:
        """The table with these (field, row) columns, titled by field too if there are several."""
        fields, table = self.labels.fields, self.table.copy()
        for number, field in enumerate(fields):
            for name, values in columns.items():
                table[f"{field}_{name}" if len(fields) > 1 else name] = values[number]
        return table


def read_rows(where: Any, labels: Labels | None, hints: Mapping[str, Any]) -> Rows:
    """The rows of `where`: a table of times and positions as it is, or else whatever `read` finds.

    Args:
        labels: of the model; or None, to take them from `where`.
    """
    table = _as_table(where, hints)
    columns = None if table is None else _coordinates(table, labels, hints)
    if table is not None and columns is not None:
        if labels is None and not columns[1] and table.shape[1] > 2:  # it may be a table of probes
            with suppress(InputError):
                if (found := read(where, **hints)).labels.axes:
                    return _of_observations(found)
        try:
            return _of_table(table, *columns, labels, hints)
        except InputError:
            if table.shape[1] > 1 + len(columns[1]):  # `read` knows rows of units, and more clocks
                with suppress(InputError):
                    return _of_observations(_read(where, labels, hints))
            raise
    try:
        return _of_observations(_read(where, labels, hints))
    except InputError as error:
        wanted = ", ".join([labels.time, *labels.axes]) if labels else "t and the positions"
        raise InputError(f"{error} For samples with no values, give a table of {wanted}.") from None


def _read(where: Any, labels: Labels | None, hints: Mapping[str, Any]) -> Observations:
    return read_start(where, labels, **hints) if labels else read(where, **hints)


def _as_table(where: Any, hints: Mapping[str, Any]) -> pd.DataFrame | None:
    if {name for name, hint in hints.items() if hint is not None} - {"inputs", "fields"}:
        return None
    if isinstance(where, pd.DataFrame):
        named = [name for name in where.index.names if name and name not in where.columns]
        return where.reset_index(named) if named else where
    if isinstance(where, str | os.PathLike) and Path(where).suffix.lower() == ".csv":
        with suppress(OSError, ValueError):
            if (path := Path(where).expanduser()).is_file():
                table = pd.read_csv(path, float_precision="round_trip")
                return table if isinstance(table.index, pd.RangeIndex) else None
    return None


def _coordinates(
    table: pd.DataFrame, labels: Labels | None, hints: Mapping[str, Any]
) -> tuple[Any, list[Any], Any] | None:
    """The titles of the time, of the positions and of any run."""
    titles = {names.split_unit(str(title))[0]: title for title in table.columns}
    if len(titles) < table.shape[1] or not table.columns.is_unique:
        return None
    own = [*labels.fields, *labels.inputs] if labels else []
    free = [name for name in titles if name not in own]
    time = (labels and names.find(labels.time, free)) or names.best_time(free)
    free = [name for name in free if name != time]
    axes: list[Any] = names.best_positions(free)
    if labels and (len(labels.axes) != 1 or len(axes) != 1 or names.find(labels.axes[0], free)):
        axes = [names.find(axis, free) for axis in labels.axes]
    if time is None or None in axes:
        return None
    run = next((n for n in free if names.role_of(n) is names.Role.TRAJECTORY), None)
    return titles[time], [titles[axis] for axis in axes], run and titles[run]


def _of_table(
    table: pd.DataFrame,
    time: Any,
    axes: list[Any],
    run: Any,
    given: Labels | None,
    hints: Mapping[str, Any],
) -> Rows:
    if table.empty:
        raise InputError("The table of samples has no rows. Give a time and a position in each.")
    named = [names.split_unit(str(title)) for title in (time, *axes)]
    units = {name: unit for name, unit in named if unit}
    labels = given or Labels(
        axes=tuple(name for name, _ in named[1:]), time=named[0][0], units=units
    )
    for name, (own, unit) in zip((labels.time, *labels.axes), named, strict=True):
        if unit and dates.full_unit(unit) != dates.full_unit(labels.units.get(name, unit)):
            raise InputError(
                f"The samples give {own!r} in {unit}, but {labels.units[name]} is expected. "
                "Convert it."
            )
    columns = [
        _numbers(_elapsed(table[time], labels), time),
        *(_numbers(table[a], a) for a in axes),
    ]
    runs, count = np.zeros(len(table), int), 0
    if run is not None:
        if table[run].isna().any():
            raise InputError(f"A row of the samples has no {run!r}. Fill it in.")
        key = float if table[run].dtype.kind in "fiu" else lambda one: names.natural(str(one))
        order = sorted(table[run].unique(), key=key)
        runs, count = pd.Index(order).get_indexer(table[run]), len(order)
    design = Design(runs, columns[0], np.reshape(columns[1:], (len(axes), len(table))).T)
    wanted = given.inputs if given else hints.get("inputs") or ()
    wanted = entries(wanted) if isinstance(wanted, str) else wanted
    inputs = _inputs(table, design, labels, wanted)
    labels = given or replace(labels, inputs=tuple(wanted))
    return Rows(table, replace(design, inputs=inputs), labels, count)


def _inputs(
    table: pd.DataFrame, design: Design, labels: Labels, wanted: Collection[str]
) -> dict[int, Mapping[str, Input]]:
    """The inputs in a table, by run. `read` tells a series from a profile or a number."""
    titles = {names.split_unit(str(title))[0]: title for title in table.columns}
    held = {name: titles[own] for name in wanted if (own := names.find(name, titles))}
    if not held:
        return {}
    axes = tuple("xyz"[: len(labels.axes)])
    columns = {
        "run": design.runs,
        "t": design.times,
        **dict(zip(axes, design.positions.T, strict=True)),
    }
    columns |= {f"q{n}": table[title].to_numpy() for n, title in enumerate(held.values())}
    inputs = tuple(f"q{n}" for n in range(len(held)))
    plain = pd.DataFrame(columns | {"u": 1.0})
    found = conform(
        read(plain, fields="u", inputs=",".join(inputs)), Labels(axes=axes, inputs=inputs)
    )
    return {
        number: {name: run.inputs[own] for name, own in zip(held, inputs, strict=True)}
        for number, run in enumerate(found.trajectories)
    }


def _elapsed(column: pd.Series, labels: Labels) -> pd.Series:
    """Dates and durations on the model's clock, if it has one for them."""
    seconds = dates.SECONDS.get(dates.full_unit(labels.units.get(labels.time, "")), math.nan)
    if labels.epoch and column.dtype.kind not in "fium":
        stamps = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
        column = stamps - pd.Timestamp(labels.epoch, tz="UTC")
    return column.dt.total_seconds() / seconds if column.dtype.kind == "m" else column


def _numbers(column: pd.Series, title: Any) -> np.ndarray:
    values = np.full(len(column), np.nan)
    if column.dtype.kind not in "Mcb":
        values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(values).all():
        raise InputError(
            f"Row {np.isfinite(values).argmin() + 1} of the samples has no number for "
            f"{str(title)[:60]!r}. Give a finite one, or an ISO date if the fit's data had dates."
        )
    return values


def _of_observations(found: Observations) -> Rows:
    labels, runs = found.labels, found.trajectories
    if not getattr(found, "timed", True):
        raise InputError(f"{found.source} has no times.")
    parts = [pd.DataFrame(export.columns(run, labels)) for run in runs]
    table, numbers = (
        pd.concat(parts, ignore_index=True),
        np.repeat(range(len(runs)), [*map(len, parts)]),
    )
    inputs = {number: run.inputs for number, run in enumerate(runs) if run.inputs}
    design = Design(
        numbers, table[labels.time].to_numpy(), table[[*labels.axes]].to_numpy(float), inputs
    )
    if labels.epoch:
        table[labels.time] = dates.to_dates(design.times, labels.units[labels.time], labels.epoch)
    if len(runs) > 1:
        table.insert(0, export.counter(labels), numbers)
    return Rows(table, design, labels, len(runs) * (len(runs) > 1))
