"""One module for each file format.

A module's `load(path, request)` is a context manager that yields `Contents` (named arrays) or a
`Table`. It is imported on first use, so that nobody waits for another format's library.
"""

FORMATS = {
    "mat": (".mat",),
    "npy": (".npy",),
    "npz": (".npz",),
    "pt": (".pt", ".pth"),
    "hdf5": (".h5", ".hdf5", ".hdf", ".he5"),
    "netcdf": (".nc", ".nc4", ".cdf", ".netcdf"),
    "text": (".csv", ".tsv", ".txt", ".dat", ".tab"),
    "xlsx": (".xlsx", ".xlsm"),
}
MODULE_BY_SUFFIX = {suffix: module for module, suffixes in FORMATS.items() for suffix in suffixes}
