"""One module for each file format.

A module's `load(path, request)` is a context manager that yields `Contents` (named arrays) or a
`Table`. It is imported on first use, so that nobody waits for another format's library.
"""

import os
import re
from pathlib import Path

FORMATS = {
    "mat": (".mat",),
    "npy": (".npy",),
    "npz": (".npz",),
    "pt": (".pt", ".pth"),
    "hdf5": (".h5", ".hdf5", ".hdf", ".he5"),
    "netcdf": (".nc", ".nc4", ".cdf", ".netcdf"),
    "zarr_store": (".zarr",),
    "tiff": (".tif", ".tiff", ".btf"),
    "picture": (".png", ".jpg", ".jpeg", ".bmp"),
    "text": (".csv", ".tsv", ".txt", ".dat", ".tab"),
    "xlsx": (".xlsx", ".xlsm"),
}
IMAGES = ("tiff", "picture")
MODULE_BY_SUFFIX = {suffix: module for module, suffixes in FORMATS.items() for suffix in suffixes}

_SIGNATURES = {b"CDF\x01": "netcdf", b"CDF\x02": "netcdf", b"\x89HDF": "hdf5"}
_CELL = re.compile(rb'[^\s,;|"]+')
_NUMERIC = re.compile(rb"[-+]?\.?\d[-+\d.:/eEdDTZ]*|nan", re.I)


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr store, and so one source."""
    markers = ("zarr.json", ".zgroup", ".zarray")
    # Unlike the methods of Path, these never raise.
    return os.path.isdir(path) and (  # noqa: PTH112
        path.suffix.lower() == ".zarr" or any(os.path.isfile(path / name) for name in markers)  # noqa: PTH113
    )


def module_by_content(path: Path) -> str | None:
    """The format of a file of unknown suffix: by its signature, or text if mostly numeric."""
    if is_zarr(path):
        return "zarr_store"
    try:
        with path.open("rb") as stream:
            sample = stream.read(2**16)
    except OSError:
        return None
    if module := _SIGNATURES.get(sample[:4]):
        return module
    text = sample.replace(b"\0", b"")  # UTF-16
    if re.search(rb"[\x01-\x08\x0e-\x19]", text):
        return None
    rows = [cells for line in text.splitlines() if (cells := _CELL.findall(line))]
    numeric = sum(
        2 * sum(bool(_NUMERIC.fullmatch(cell)) for cell in row) >= len(row) for row in rows
    )
    # A row is numeric if half its cells are; a table has over a third of such rows.
    return "text" if numeric > 1 and 3 * numeric > len(rows) else None
