"""Writing observations, or forecasts, in the user's names and units."""

import os
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from sdelearn import atomic
from sdelearn.errors import InputError
from sdelearn.io.spreadsheet import inert
from sdelearn.observations import dates, export
from sdelearn.observations.description import DESCRIPTION
from sdelearn.observations.export import Arrays
from sdelearn.observations.observations import Observations

_CSV_CHUNK = 10**6  # values written at a time


def write(
    observations: Observations, path: str | Path, *, protect: Iterable[str | Path] = ()
) -> None:
    """Write a .nc, .npz or .csv file, whole or not at all, and never over a file in `protect`."""
    check_output(path, protect)
    target = Path(path).expanduser()
    with atomic.replacing(target) as draft:
        _WRITERS[target.suffix.lower()](observations, draft)


def check_output(path: str | Path, protect: Iterable[str | Path] = ()) -> None:
    """Refuse an output path that `write` could not or must not use."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in _WRITERS:
        raise InputError(f"Cannot write {path}: end --output with one of {' '.join(_WRITERS)}.")
    try:
        nearest = next(place for place in (target, *target.absolute().parents) if place.exists())
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another --output."
        ) from error
    if nearest == target:
        if not target.is_file():
            raise InputError(f"{path} is a folder or a device. Give --output the name of a file.")
        for source in (Path(source).expanduser() for source in protect):
            if source.exists() and target.samefile(source):
                raise InputError(
                    f"{path} would overwrite the input {source}. Choose another --output."
                )
        nearest = target.absolute().parent
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"Cannot write {path}: {nearest} is not a folder that you can write to. "
            "Choose another --output."
        )


def _arrays(observations: Observations) -> Arrays:
    """The arrays to write: on a grid only if all runs share it, as padding reads back as gaps."""
    first, *rest = observations.trajectories
    shared = all(first.shares_grid(run) for run in rest)
    fields = (shared and export.as_grid(observations)) or export.as_list(observations)
    return export.with_inputs(fields, observations)


def _units(observations: Observations) -> dict[str, str]:
    labels = observations.labels
    if labels.epoch is None:
        return labels.units
    since = f"{labels.units[labels.time]} since {labels.epoch}"
    return labels.units | dict.fromkeys(export.clocks(labels), since)


def _parts(name: str, array: np.ndarray) -> dict[str, np.ndarray]:
    """Split a complex array into real and imaginary parts, since NetCDF and CSV lack the type."""
    if np.iscomplexobj(array):
        return {f"{name}_real": array.real, f"{name}_imag": array.imag}
    return {name: array}


def _netcdf(observations: Observations, path: Path) -> None:
    import xarray

    arrays, units = _arrays(observations), _units(observations)
    if slashed := [name for name in arrays if "/" in name]:
        raise InputError(f"NetCDF allows no / in a name, as in {slashed[0]!r}. Write .npz or .csv.")
    variables = {
        part: (dims, values, {"units": units[name]} if name in units else {})
        for name, (dims, array) in arrays.items()
        for part, values in _parts(name, array).items()
    }
    dataset = xarray.Dataset(variables, attrs={DESCRIPTION: export.description(observations)})
    quantities = export.quantities(observations.labels)
    dataset = dataset.set_coords([name for name in arrays if name not in quantities])
    # In memory first: HDF5 cannot close a file that a write has failed on, and then crashes.
    path.write_bytes(dataset.to_netcdf(engine="h5netcdf"))


def _npz(observations: Observations, path: Path) -> None:
    labels = observations.labels
    arrays = export.with_dates(_arrays(observations), labels)
    dims = {name: dims for name, (dims, _) in arrays.items()}
    about = export.description(observations, dims=dims, units=labels.units)
    members = {name: array for name, (_, array) in arrays.items()} | {DESCRIPTION: np.array(about)}
    with zipfile.ZipFile(path, "w") as archive:  # np.savez cannot take a field called `file`
        for name, array in members.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy_format.write_array(member, array, allow_pickle=False)


def _csv(observations: Observations, path: Path) -> None:
    import pandas as pd

    labels, runs = observations.labels, observations.trajectories
    units = {n: unit for n, unit in labels.units.items() if n != labels.time or not labels.epoch}
    with path.open("w", encoding="utf-8", newline="") as stream:
        for number, run in enumerate(runs):
            step = max(1, _CSV_CHUNK // run.values[labels.fields[0]][0].size)
            for start in range(0, len(run.times), step):
                columns = export.columns(run.select(slice(start, start + step)), labels)
                if labels.epoch:
                    stamps = dates.to_dates(
                        columns[labels.time], labels.units[labels.time], labels.epoch
                    )
                    columns[labels.time] = stamps
                table = pd.DataFrame(
                    {
                        _title(part, units.get(name)): values
                        for name, column in columns.items()
                        for part, values in _parts(name, column).items()
                    }
                )
                if len(runs) > 1:
                    table.insert(0, export.counter(labels), number)
                table.to_csv(stream, header=stream.tell() == 0, index=False, lineterminator="\n")


def _title(name: str, unit: str | None) -> str:
    return inert(f"{name} ({unit})" if unit else name)


_WRITERS: dict[str, Callable[[Observations, Path], None]] = {
    ".nc": _netcdf,
    ".npz": _npz,
    ".csv": _csv,
}
