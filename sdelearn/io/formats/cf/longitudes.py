"""Longitudes, which wrap around."""

import re

import numpy as np

from sdelearn.io.arrays.variable import Variable
from sdelearn.io.formats.cf.attributes import Attributes, text
from sdelearn.io.request.request import Request

EAST = re.compile(r"degrees?_?e(ast)?", re.I)


def is_longitude(variable: Variable, attributes: Attributes) -> bool:
    named = variable.leaf.casefold() in ("lon", "longitude") and "deg" in (variable.unit or "deg")
    declared = text(attributes.get("standard_name")) in ("longitude", "grid_longitude")
    return variable.dtype.kind in "fiu" and (
        named or declared or bool(EAST.fullmatch(variable.unit or ""))
    )


def unwrapped(longitude: Variable, request: Request) -> tuple[Variable, float | None]:
    """Longitudes made continuous across 0° or 180°, and the period if they circle the globe."""
    values = longitude.values.astype(np.float64)
    ticks = np.unique(values[np.isfinite(values)])
    if len(ticks) < 2 or ticks[-1] - ticks[0] >= 360:
        return longitude, None
    gaps, around = np.diff(ticks), 360 - (ticks[-1] - ticks[0])
    # Unwrap only if an inner gap is clearly wider than the gap from the last tick to the first.
    if gaps.max() <= 1.5 * around:
        return longitude, 360.0 if np.allclose(gaps, around, rtol=1e-2) else None
    edge = ticks[gaps.argmax()]  # the region ends here, and the widest gap lies outside it
    if ticks[gaps.argmax() + 1] > 180:
        values = np.where(values > edge, values - 360, values)
    else:
        values = np.where(values <= edge, values + 360, values)
    request.note(
        f"{longitude.name!r} wraps around, and is taken to run from {np.nanmin(values):g} to "
        f"{np.nanmax(values):g}."
    )
    return Variable.of(longitude.name, values, longitude.dims, longitude.unit), None
