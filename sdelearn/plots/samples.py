"""Cutting an experiment's lists of samples down to what a picture can show."""

import math
from dataclasses import replace

import numpy as np

from sdelearn.plots.records import ExperimentFindings, Readings, Snapshots
from sdelearn.plots.views import MOST_PARTS, MOST_TICKS, evenly

MOST_READINGS = 6  # pairs of a column and a run
_MOST_SAMPLES = 60_000  # drawn of one column in one run
_FEWEST_IN_FAMILY = 9  # fewer are read more easily in a table


def long_families(constants: tuple[str, ...]) -> dict[str, list[int]]:
    """The rows of each indexed constant with many entries, such as `gain[0]`, `gain[2]`, …."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(constants):
        if name.endswith("]"):
            rows.setdefault(name.partition("[")[0], []).append(row)
    return {name: own for name, own in rows.items() if len(own) >= _FEWEST_IN_FAMILY}


def abridged(findings: ExperimentFindings) -> ExperimentFindings:
    """The findings with only the first few readings and fields, each subsampled to a set size."""
    return replace(
        findings,
        readings=tuple(map(_thinned_readings, findings.readings[:MOST_READINGS])),
        solution=tuple(map(_thinned_field, findings.solution[:MOST_PARTS])),
        hidden=tuple(map(_thinned_field, findings.hidden[:MOST_PARTS])),
    )


def _thinned_readings(readings: Readings) -> Readings:
    """Subsample readings: by whole snapshots and probes on a grid, and else at random."""
    readings = readings.select(~np.isnan(readings.values))
    count = len(readings.times)
    if count <= _MOST_SAMPLES:
        return readings
    coordinates = [readings.times, *readings.positions.T]
    ticks = list(map(np.unique, coordinates))
    sizes = list(map(len, ticks))
    if math.prod(sizes) > 4 * count:  # the samples fill under a quarter of a grid
        chosen = np.random.default_rng(0).choice(count, _MOST_SAMPLES, replace=False)
        return readings.select(np.sort(chosen))
    if len(sizes) > 2 and math.prod(sizes[1:]) > 100:  # images, of which only a few are drawn
        sizes[0] = min(sizes[0], 5)
    while math.prod(sizes) > _MOST_SAMPLES:
        sizes[np.argmax(sizes)] = (max(sizes) + 1) // 2
    kept = zip(coordinates, ticks, sizes, strict=True)
    return readings.select(np.all([np.isin(x, z[evenly(len(z), n)]) for x, z, n in kept], axis=0))


def gridded(
    first: np.ndarray, second: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ticks and a 2-D array with NaN gaps if the samples fill half a grid; else the samples."""
    (x, row), (y, column) = (np.unique(z, return_inverse=True) for z in (first, second))
    if min(len(x), len(y)) < 2 or len(x) * len(y) > 2 * len(values):
        return first, second, values
    array = np.full((len(x), len(y)), np.nan)
    array[row, column] = values
    return x, y, array


def _thinned_field(field: Snapshots) -> Snapshots:
    on_line = len(field.axes) == 1
    steps = evenly(len(field.times), 200 if on_line else 4)
    kept = [evenly(len(x), MOST_TICKS[not on_line]) for x in field.coordinates]
    return replace(
        field,
        times=field.times[steps],
        coordinates=tuple(x[index] for x, index in zip(field.coordinates, kept, strict=True)),
        values=field.values[np.ix_(steps, *kept)],
    )
