"""Reading the uncertainties that a user states beside the samples."""

from dataclasses import replace
from typing import Any

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.reading import read
from sdelearn.io.request.hints import entries
from sdelearn.observations.observations import Observations


def read_with_spreads(source: Any, uncertainty: str, hints: dict[str, Any]) -> Observations:
    """Read fields with the standard deviations that `uncertainty` names, one array for each."""
    names = entries(uncertainty)
    found = read(source, **hints)
    fields = [name for name in found.labels.fields if name not in names]
    if len(fields) != len(names):
        raise InputError(
            f"--data.uncertainty has {len(names)} names, but {found.source} has the fields "
            f"{', '.join(fields) or 'none'}. Give one for each, and name those with --data.fields."
        )
    if not set(names) <= set(found.labels.fields):
        found = read(source, **hints | {"fields": ",".join([*fields, *names])})
    runs = []
    for run in found.trajectories:
        spreads = {field: run.values[name].real for field, name in zip(fields, names, strict=True)}
        for field, name in zip(fields, names, strict=True):
            if not (spreads[field][np.isfinite(run.values[field])] > 0).all():
                raise InputError(
                    f"{name!r} is zero, negative or missing where {field!r} has a value. "
                    "Give every sample a positive uncertainty, or leave --data.uncertainty out."
                )
        runs.append(
            replace(run, values={name: run.values[name] for name in fields}, spreads=spreads)
        )
    note = f"The standard deviations of the samples are in {', '.join(map(repr, names))}."
    labels = replace(found.labels, fields=tuple(fields))
    return replace(found, trajectories=tuple(runs), labels=labels, notes=(*found.notes, note))
