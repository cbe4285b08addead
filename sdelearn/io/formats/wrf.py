"""WRF's output, whose grid is given by the attributes DX and DY, in metres."""

import numpy as np

from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.variable import Variable
from sdelearn.io.formats.cf import Attributes
from sdelearn.observations.limits import check_shape

_AXES = {"west_east": "x", "south_north": "y", "bottom_top": "z"}


def is_wrf(contents: Contents, attributes: Attributes) -> bool:
    dims = {dim for variable in contents.variables for dim in variable.dims or ()}
    return {"DX", "DY"} <= attributes.keys() and any(dim.startswith("west_east") for dim in dims)


def with_grid(contents: Contents, attributes: Attributes) -> Contents:
    """Add x and y, measured from the first cell's centre; staggered ones lie on cell faces."""
    variables = {variable.name: variable for variable in contents.variables}
    sizes = {d: n for v in variables.values() for d, n in zip(v.dims or (), v.shape, strict=False)}
    aliases = {}
    for dim, size in sizes.items():
        if usual := _AXES.get(dim.removesuffix("_stag")):
            aliases[dim] = usual
            if usual != "z" and dim not in variables:
                step, shift = (
                    np.asarray(attributes[f"D{usual.upper()}"]).item(),
                    dim.endswith("_stag") / 2,
                )
                check_shape((size,), 8, repr(dim))
                variables[dim] = Variable.of(dim, step * (np.arange(size) - shift), (dim,), "m")
    maps = tuple(name for name in variables if name.startswith(("XLAT", "XLONG")))
    return Contents(
        list(variables.values()), coordinates=contents.coordinates + maps, aliases=aliases
    )
