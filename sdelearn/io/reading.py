"""Reading files, arrays and xarray or pandas objects as `Observations`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.contents import Contents, flatten
from sdelearn.io.arrays.interpret import interpret
from sdelearn.io.failures import blaming
from sdelearn.io.formats import MODULE_BY_SUFFIX, module_by_content
from sdelearn.io.joining.combine import Readers, combine, is_timeless
from sdelearn.io.request.hints import Hints, entries, steps
from sdelearn.io.request.request import Request
from sdelearn.io.request.selection import select, surviving_periods
from sdelearn.io.sources import source_files
from sdelearn.io.tidy import tidy
from sdelearn.observations import names
from sdelearn.observations.conform import conform
from sdelearn.observations.names import STANDARD_AXES, Role
from sdelearn.observations.observations import Observations
from sdelearn.observations.types import Labels

_PREVIEW_BYTES = 2**27  # larger arrays are subsampled in a preview


@dataclass(frozen=True)
class Start(Observations):
    """States to forecast from.

    Attributes:
        timed: False if the source gave no time; its snapshots are then put at time 0.
    """

    timed: bool = True


def read(source: Any, **hints: Any) -> Observations:
    """Read snapshots of a field.

    Args:
        source: a file, a folder or a pattern of files; an array or a dict of arrays; an xarray
            DataArray or Dataset; or `Observations`, to which only `select` applies.
        **hints: the attributes of `Hints`, such as `axes="x,y,t"` or `fields="u,v"`.

    Raises:
        InputError: if the source is damaged, too large or ambiguous.
    """
    return _timed(source, Request(_hints(hints)))


def preview(source: Any, **hints: Any) -> Observations:
    """Like `read`, but large arrays are subsampled, and a note says how."""
    return _timed(source, Request(_hints(hints), budget=_PREVIEW_BYTES))


def _timed(source: Any, request: Request) -> Observations:
    if isinstance(source, Observations):
        if not request.hints.select:
            return source
        part = tidy(select(source, request), request)
        return replace(part, periods=surviving_periods(source.periods, part.labels, request))
    observations, timed = _read(source, request)
    if not timed:
        raise InputError(
            f"{observations.source}: Found the axes {names.listing(observations.labels.axes)} but "
            "no time. Name it with --data.axes, such as t=NAME,x, or give a folder of snapshots."
            + " For one series in time, give --data.axes t."
            * (len(observations.labels.axes) == 1)
        )
    return observations


def read_start(source: Any, labels: Labels, **hints: Any) -> Start:
    """Read states for a model with these labels. One snapshot without a time is enough.

    Each trajectory keeps the model's inputs that the source holds.
    """
    request = Request(_hints(hints), labels)
    observations, timed = (
        (source, getattr(source, "timed", True))
        if isinstance(source, Observations)
        else _read(source, request)
    )
    held = tuple(name for name in labels.inputs if names.find(name, observations.labels.inputs))
    start = conform(observations, replace(labels, inputs=held))
    return Start(start.trajectories, labels, start.source, start.notes, start.periods, timed)


def _hints(given: dict[str, Any]) -> Hints:
    known = [hint.name for hint in fields(Hints)]
    if unknown := [name for name in given if name not in known]:
        raise InputError(f"{unknown[0]!r} is not a hint. The hints are {names.listing(known)}.")
    return Hints(**given)


def _read(source: Any, request: Request) -> tuple[Observations, bool]:
    files = source_files(source)
    name = os.fspath(source) if files else "the data"
    with blaming(name, *map(str, files)):
        if files:
            readers: Readers = {str(file): partial(_from_file, file) for file in files}
            observations = combine(readers, request, "files")
        else:
            observations = _from_memory(source, request)
        timed = not is_timeless(observations)
        if not timed:
            runs = tuple(replace(run, times=np.zeros(1)) for run in observations.trajectories)
            observations = replace(observations, trajectories=runs)
        observations = tidy(observations, request)
        _check_honoured(observations.labels, request)
    return replace(observations, source=name, notes=tuple(request.notes)), timed


def _from_file(path: Path, request: Request) -> Observations:
    with blaming(str(path)):
        if path.is_file() and path.stat().st_size == 0:
            raise InputError("The file is empty.")
        module = MODULE_BY_SUFFIX.get(path.suffix.lower()) or module_by_content(path)
        if module is None:
            raise InputError(
                f"The format is unknown. Known are {' '.join(MODULE_BY_SUFFIX)}, and tables of "
                "numbers under any suffix."
            )
        with import_module(f"{__package__}.formats.{module}").load(path, request) as contents:
            if isinstance(contents, Contents):
                return interpret(contents, request)
            from sdelearn.io.table_reading import interpret_table

            return interpret_table(contents, request)


def _from_memory(source: Any, request: Request) -> Observations:
    if type(source).__module__.startswith("xarray."):
        from sdelearn.io.formats.netcdf import from_xarray

        return interpret(from_xarray(source, request), request)
    if type(source).__name__ == "Series" and hasattr(source, "index") and _has_labels(source.index):
        source = source.to_frame("u" if source.name is None else source.name)
    if type(source).__name__ == "DataFrame":
        from sdelearn.io.table_reading import interpret_frame

        return interpret_frame(source, request)
    if not isinstance(source, Mapping | list | tuple) and not hasattr(source, "shape"):
        raise InputError(
            f"Cannot read a {type(source).__name__}. Give a path, an array, a dict of arrays or "
            "an xarray object."
        )
    return interpret(Contents(flatten(source)), request)


def _has_labels(index: Any) -> bool:
    """Whether the index of a pandas Series holds coordinates rather than row numbers."""
    return any(index.names) or index.dtype.kind == "M"


def _check_honoured(labels: Labels, request: Request) -> None:
    """Raise if a hint had no effect. Only a forecast's start may lack an axis that a hint names."""
    found = (labels.time, *labels.axes)
    for name in steps(request.hints.spacing):
        is_time = request.expected and request.role_of(name) is Role.TIME
        if f"spacing {name}" not in request.honoured and not is_time:
            raise InputError(
                f"--data.spacing names {name!r}, but that is no axis whose step is open. The axes "
                f"are {names.listing(found)}."
            )
    if request.hints.positions and "positions" not in request.honoured:
        raise InputError(
            "--data.positions fits neither the columns of probes, nor a file for each, nor an axis "
            "without coordinates. Check its names, or leave it out."
        )
    for entry, axis in zip(
        entries(request.hints.axes), replace(request, declared=()).axes, strict=True
    ):
        own = {Role.TIME: found[:1], Role.SPACE: found[1:]}.get(axis.role)
        named = "=" in entry and axis.name not in ("t", "time", *STANDARD_AXES)
        if (
            named
            and own
            and not request.expected
            and not names.find(axis.name.rpartition("/")[2], own)
        ):
            raise InputError(
                f"--data.axes has {entry}, but no coordinate {axis.name!r} runs along the field. "
                f"Found {names.listing(own)}."
            )
