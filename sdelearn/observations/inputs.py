"""Reducing an input to its simplest form: a number, a series, a profile or a field."""

import numpy as np

from sdelearn.errors import InputError
from sdelearn.observations.types import Input


def simplest(runs: list[Input]) -> list[Input]:
    """The input of each run, with time, or space, dropped if it varies along that in no run."""
    if not any(_varies(given, (0,)) for given in runs if given.times is not None):
        runs = [
            given if given.times is None else Input(_nanmax(given, (0,)), None, given.grid)
            for given in runs
        ]
    if not any(_varies(given, _space(given)) for given in runs):
        runs = [Input(_nanmax(given, _space(given)), given.times) for given in runs]
    return runs


def _space(given: Input) -> tuple[int, ...]:
    return tuple(range(given.times is not None, given.values.ndim))


def _nanmax(given: Input, axes: tuple[int, ...]) -> np.ndarray:
    return np.asarray(np.fmax.reduce(given.values, axes))


def _varies(given: Input, axes: tuple[int, ...]) -> bool:
    return bool((np.fmin.reduce(given.values, axes) < _nanmax(given, axes)).any())


def stacked(name: str, snapshots: list[Input], times: np.ndarray) -> Input:
    """One time-dependent input from its values in each snapshot, which must share a grid."""
    grid = snapshots[0].grid
    for given in snapshots:
        if len(given.grid or ()) != len(grid or ()) or not all(
            map(np.array_equal, given.grid or (), grid or ())
        ):
            raise InputError(f"The input {name!r} must lie on the same grid in every snapshot.")
    shape = [len(axis) for axis in grid or ()]
    return Input(np.stack([given.values.reshape(shape) for given in snapshots]), times, grid)


def kind(given: Input) -> str:
    """Classify an input as a number, profile, series or field."""
    if given.times is None:
        return "number" if given.grid is None else "profile"
    return "series" if given.grid is None else "field"
