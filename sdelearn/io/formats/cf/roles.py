"""Which variables are coordinates, and of what (CF 4 and 5)."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sdelearn.io.arrays.contents import Contents, described
from sdelearn.io.arrays.variable import Variable
from sdelearn.io.formats.cf.attributes import Attributes, referred, text
from sdelearn.io.formats.cf.features import as_samples
from sdelearn.io.formats.cf.gathering import ungathered
from sdelearn.io.formats.cf.longitudes import EAST, is_longitude, unwrapped
from sdelearn.io.formats.cf.times import is_dated
from sdelearn.io.request.request import Request
from sdelearn.observations import names
from sdelearn.observations.description import DESCRIPTION

_BY_AXIS = {"T": "time", "X": "x", "Y": "y", "Z": "z", "E": "trajectory"}
_BY_STANDARD_NAME = {
    "time": ("time",),
    "x": ("longitude", "grid_longitude", "projection_x_coordinate"),
    "y": ("latitude", "grid_latitude", "projection_y_coordinate"),
    "z": ("depth", "height", "altitude", "air_pressure", "model_level_number"),
    "trajectory": ("realization",),
}
_ENSEMBLES = ("number", "ens")  # as ECMWF and GrADS call the dimension
_NORTH = re.compile(r"degrees?_?n(orth)?", re.I)
_PRESSURE = re.compile(r"[hk]?Pa|(m|d|milli|deci)?bars?")


def contents(
    variables: list[Variable],
    attributes: Mapping[str, Attributes],
    overall: Attributes,
    request: Request,
    coordinates: tuple[str, ...] = (),
) -> Contents:
    """Decoded variables, with what their attributes, and the file's `overall` ones, declare."""
    if DESCRIPTION in overall:
        return described(variables, text(overall[DESCRIPTION]))
    own = {variable.name: attributes.get(variable.name, {}) for variable in variables}

    def named_by(*keys: str) -> set[str]:
        holders = {"": overall, **own}.items()
        texts = [(held[key], name) for name, held in holders for key in keys if key in held]
        return {path for words, name in texts for path in referred(words, name, own)}

    bounds = named_by("bounds", "climatology")
    variables = ungathered([v for v in variables if v.name not in bounds], own)
    listed = named_by("coordinates") | set(coordinates)
    listed |= {v.name for v in variables if v.dims == (v.name,) or "axis" in own[v.name]}
    placed = {v.dims for v in variables if names.direction(v.name) is not None}
    listed |= {v.name for v in variables if _stands_in(v, own, placed)}
    aliases = _aliases([v for v in variables if v.name in listed], own)
    periods: dict[str, float] = {}
    for number, variable in enumerate(variables):
        if len(variable.extents) == 1 and is_longitude(variable, own[variable.name]):
            variables[number], period = unwrapped(variable, request)
            periods |= {variable.leaf: period} if period else {}
    dims = {dim for variable in variables for dim in variable.dims or ()}
    aliases |= {dim: "trajectory" for dim in _ENSEMBLES if dim in dims and dim not in own}
    barred = listed | named_by("ancillary_variables", "cell_measures")
    found = Contents(variables, periods=periods, coordinates=tuple(sorted(barred)), aliases=aliases)
    if samples := as_samples(found, own, text(overall.get("featureType", "")).lower(), request):
        return replace(samples, periods={})  # stations around the globe need not be periodic
    return found


def _stands_in(variable: Variable, own: Mapping[str, Attributes], placed: set[Any]) -> bool:
    """Whether its attributes make a variable the coordinate of dimensions that have none.

    `placed` lists dimensions that have an x, y or z. A depth along them is that of the bed.
    """
    if not variable.dims or any(dim in own for dim in variable.dims):
        return False
    held = own[variable.name]
    is_vertical = "positive" in held and len(variable.dims) == 1 and variable.dims not in placed
    return is_vertical or is_dated(variable) or _declared(variable, held) in ("time", "x", "y")


def _aliases(coordinates: list[Variable], own: Mapping[str, Attributes]) -> dict[str, str]:
    aliases = {}
    for variable in coordinates:
        usual = _declared(variable, own[variable.name])
        # A map's own x and y take precedence over its cells' longitudes; a single level is no axis.
        is_secondary = len(variable.shape) > 1 and any(
            dim in own and "cf_role" not in own[dim] for dim in variable.dims or ()
        )
        if usual == "time" or (usual and variable.size > 1 and not is_secondary):
            aliases[variable.name] = str(usual)
    dated = [v for v in coordinates if is_dated(v) and "standard_name" not in own[v.name]]
    if len(dated) == 1 and "time" not in aliases.values():
        aliases[dated[0].name] = "time"
    return aliases


def _declared(variable: Variable, attributes: Attributes) -> str | None:
    """The usual name of a coordinate, by its attributes."""
    unit, standard = (text(attributes.get(key, "")) for key in ("units", "standard_name"))
    axis = text(attributes.get("axis", attributes.get("cartesian_axis")))
    if found := _BY_AXIS.get(axis.upper()):
        return found
    for usual, standard_names in _BY_STANDARD_NAME.items():
        if standard in standard_names:
            return usual
    if text(attributes.get("positive")).lower() in ("up", "down") or _PRESSURE.fullmatch(unit):
        return "z"
    if EAST.fullmatch(unit) or _NORTH.fullmatch(unit):
        return "x" if EAST.fullmatch(unit) else "y"
    return "trajectory" if variable.name in _ENSEMBLES else None
