"""HDF5's dimension scales and labels, as named dimensions with coordinates."""

from dataclasses import replace

import h5py

from sdelearn.io.arrays.variable import Others
from sdelearn.io.formats.cf import text
from sdelearn.observations import names
from sdelearn.observations.names import Role

COMPONENT = "component"
_NO_COORDINATES = "This is a netCDF dimension but not"


def with_scales(
    found: Others, datasets: dict[str, h5py.Dataset], rest_are_components: bool
) -> tuple[Others, dict[str, str], dict[str, str]]:
    """The variables with named dimensions, the stored path of each, and aliases from the labels.

    Of several scales on one axis, such as sim_time and iteration, one names the dimension, and the
    others run along it. An array gets dimensions only if all its axes have a label or a scale.
    """
    scales = {
        path: dataset
        for path, dataset in datasets.items()
        if dataset.is_scale and dataset.ndim == 1
    }
    path_of = {dataset: path for path, dataset in scales.items()}  # also behind a link
    called: dict[str, str] = {}  # the name of each scale, by its path
    along: dict[str, str] = {}  # the dimension of each scale, by its path
    aliases, variables = {}, {}

    def name_of(path: str, label: str = "") -> str:
        if path not in called:
            own = text(scales[path].attrs.get("NAME", "")).rpartition("/")[2]
            name = label or (own if own.isidentifier() else found[path].leaf)
            taken = name in called.values() or (name in found and name != path)
            called[path] = f"{path}/{name}" if taken else name
        return called[path]

    def dimension(dataset: h5py.Dataset, axis: int) -> str:
        label = dataset.dims[axis].label
        attached = dataset.dims[axis].values() if "DIMENSION_LIST" in dataset.attrs else []
        paths = [path_of[scale] for scale in attached if scale in path_of]
        paths = [path for path in paths if scales[path].shape[0] == dataset.shape[axis]]
        if not paths:
            return label or (f"{COMPONENT} {axis}" if rest_are_components else "")
        role = names.role_of(label)
        is_hashed = found[paths[0]].leaf.startswith(f"{label}_hash_")  # as Dedalus names them
        if len(paths) == 1 and (is_hashed or role not in (None, Role.TIME)):
            name_of(paths[0], label)
        own = {name_of(path): path for path in paths}
        steps = [name for name in own if names.is_counter(name)]
        dim = names.best_time(name for name in own if name not in steps) or next(iter(own))
        if role is not None and names.role_of(dim) is not role:
            aliases[dim] = label
        along.update(dict.fromkeys(paths, dim))
        return dim

    for path, dataset in datasets.items():
        if path not in scales:
            dims = tuple(dimension(dataset, axis) for axis in range(dataset.ndim))
            usable = dims and all(dims) and len(set(dims)) == len(dims)
            if rest_are_components:  # Dedalus labels each axis of length one "constant"
                dims, usable = (
                    tuple(
                        f"{dim} {n}" if dims.count(dim) > 1 else dim for n, dim in enumerate(dims)
                    ),
                    bool(dims),
                )
            variables[path] = replace(found[path], dims=dims if usable else None)
    origins = {path: path for path in variables}
    for path, scale in scales.items():
        if not text(scale.attrs.get("NAME", "")).startswith(_NO_COORDINATES):
            name = called.get(path, path)
            dim = along.get(path, name if "_Netcdf4Dimid" in scale.attrs else None)
            variables[name] = replace(found[path], name=name, dims=(dim,) if dim else None)
            origins[name] = path
    return variables, origins, aliases
