"""Snapshots from a few probes that are not all read at the same times."""

from dataclasses import replace

import numpy as np

from sdelearn.encoding.drive import bridge
from sdelearn.estimation.encoded_data import FEW_PROBES
from sdelearn.observations.types import Trajectory


def on_probes(run: Trajectory) -> Trajectory:
    """Scattered readings of a few probes along a line, as a grid with gaps."""
    if run.points is None or run.points.shape[-1] != 1:
        return run
    read = np.any([np.isfinite(values) for values in run.values.values()], 0)
    places, probes = np.unique(run.points[read], return_inverse=True)
    if len(places) > FEW_PROBES:
        return run

    def gridded(values: np.ndarray) -> np.ndarray:
        grid = np.full((len(run.times), len(places)), np.nan, values.dtype)
        grid[np.nonzero(read)[0], probes.ravel()] = values[read]
        return grid

    return replace(run.mapped(gridded), grid=(places,), points=None)


def bridged_snapshot(run: Trajectory, step: int) -> dict[str, np.ndarray]:
    """A snapshot's values. With few probes, each one's gaps are filled from its own series."""
    snapshot = run.select(slice(step, step + 1))
    if run.grid is None or len(run.grid) != 1 or len(run.grid[0]) > FEW_PROBES:
        return snapshot.values
    return {
        name: np.apply_along_axis(bridge, 0, values, run.times, snapshot.times)
        for name, values in run.values.items()
    }
