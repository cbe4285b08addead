"""Long tables that name each row's probe, whose position only a hint gives."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdelearn.errors import InputError
from sdelearn.io.request.hints import places
from sdelearn.io.request.request import Request
from sdelearn.io.tables.column import Column
from sdelearn.observations import names
from sdelearn.observations.names import STANDARD_AXES


def with_positions(table: dict[str, Column], request: Request) -> tuple[dict[str, Column], Request]:
    """Replace probe labels by their coordinates in --data.positions, and clear that hint."""
    given = places(request.hints.positions)
    if not given or not all(key and len(points) == 1 for key, points in given.items()):
        return table, request
    for title, column in table.items():
        if column.values.dtype.kind != "O":
            continue
        codes, distinct = pd.factorize(column.cells())
        labels = [str(label).strip() for label in distinct]
        keys = [names.find(label, given) for label in labels]
        if not any(keys):
            continue
        if absent := [label for label, key in zip(labels, keys, strict=True) if label and not key]:
            raise InputError(
                f"--data.positions does not say where {names.listing(absent)} of the column "
                f"{title!r} stands. Give a position for each probe."
            )
        nowhere = [np.nan] * len(next(iter(given.values()))[0])
        points = np.array([*(given[key][0] if key else nowhere for key in keys), nowhere])[codes]
        axes = {x: Column(x, ticks) for x, ticks in zip(STANDARD_AXES, points.T, strict=False)}
        rest = {other: table[other] for other in table if other != title}
        if axes.keys() & rest.keys():
            break
        request.honoured.add("positions")
        request.note(f"The column {title!r} names the probes.")
        return rest | axes, replace(request, hints=replace(request.hints, positions=None))
    return table, request
