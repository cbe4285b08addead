"""From stored numbers to values: missing data (CF 2.5.1) and packing (CF 8.1)."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.variable import Index, Variable
from sdelearn.io.formats.cf.attributes import Attributes, text
from sdelearn.io.formats.cf.times import with_calendar
from sdelearn.io.request.request import Request
from sdelearn.observations import names

# What NetCDF leaves where nothing was written. Bytes have no such value.
DEFAULT_FILLS: dict[str, float] = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
DEFAULT_FILLS |= {"i8": -9223372036854775806, "u8": 18446744073709551614}
DEFAULT_FILLS |= dict.fromkeys(("f4", "f8"), 15 * 2.0**119)
_FILLS, _PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset")
_LIMITS = {"valid_range": 2, "valid_min": 1, "valid_max": 1}  # how many numbers each holds
# What other conventions call packing and missing data. Their formulas differ.
_FOREIGN = re.compile(
    r"scale|scaling|(scale|scaling)factor|slope|gain|offset|addoffset|intercept"
    r"|(fill|missing|bad|nodata)(value)?|undef"
)


def decoded(
    raw: Variable, attributes: Attributes, request: Request, netcdf: bool = False
) -> Variable:
    """A variable with its unit, unpacked, and with NaN for fill values and invalid values."""
    if raw.dtype.kind not in "fiu":
        return with_calendar(raw, attributes, request)
    is_coordinate = raw.dims == (raw.name,)
    given = {key: _numbers(attributes, key) for key in (*_FILLS, *_PACKING, *_LIMITS)}
    limits = {key: given[key] for key, size in _LIMITS.items() if given[key].size == size}
    unsigned = text(attributes.get("_Unsigned")).lower()
    default = None
    if netcdf and "_FillValue" not in attributes and unsigned != "true":
        default = DEFAULT_FILLS.get(raw.dtype.str[1:])

    def load(index: Index) -> np.ndarray:
        for caveat in _caveats(raw.name, attributes, given):
            request.note(caveat)
        stored = raw.read(index)
        counts = _unpacked(stored, {"_Unsigned": unsigned} if "_Unsigned" in attributes else {})
        values = _unpacked(counts, _packing(raw.name, attributes, given))
        lost = np.zeros(stored.shape, bool)
        for fill in (fill for key in _FILLS for fill in given[key] if not np.isnan(fill)):
            for spelling in _spellings(fill, stored.dtype):
                lost |= (stored == spelling) | (counts == spelling)
        if default is not None and (unwritten := (stored == default) & ~lost).any():
            request.note(f"Values of {raw.name!r} that were never written count as missing.")
            lost |= unwritten
        if limits and not is_coordinate:
            invalid = _outside(limits, stored, counts, values) & ~lost
            if invalid.any():
                request.note(f"Values of {raw.name!r} outside its valid range count as missing.")
                lost |= invalid
        return np.where(lost, np.nan, values) if lost.any() else values

    return with_calendar(replace(raw, load=load), attributes, request)


def joined(stored: Variable) -> Variable:
    """Join the last axis of a character array into strings, since NetCDF stores text that way."""
    if stored.dtype != "S1" or not stored.shape or not stored.size:
        return stored
    dtype = np.dtype(f"S{stored.shape[-1]}")

    def load(index: Index) -> np.ndarray:
        return np.ascontiguousarray(stored.read((*index, slice(None)))).view(dtype)

    return Variable(stored.name, stored.shape[:-1], dtype, load, stored.dims and stored.dims[:-1])


def _numbers(attributes: Attributes, key: str) -> np.ndarray:
    """An attribute's numbers, which some writers store as text; none if it holds other words."""
    found = np.ravel(attributes.get(key, []))
    if found.dtype.kind in "fiu":
        return found
    words = " ".join(map(text, found)).replace(",", " ").split()
    try:
        return np.array([float(re.sub(r"(?<=[\d.])[fF]$", "", word)) for word in words])
    except ValueError:
        return np.empty(0)


def _spellings(fill: np.generic, dtype: np.dtype) -> set[Any]:
    """The values that a fill value may have been rounded to, in single or double precision."""
    if dtype.kind != "f":
        return {fill}
    with np.errstate(over="ignore"):
        rounded = np.array([fill, float(str(fill)), np.float32(fill), dtype.type(fill)], float)
    return set(rounded[np.isclose(rounded, rounded[0], rtol=1e-3, atol=0)])


def _packing(name: str, attributes: Attributes, given: dict[str, np.ndarray]) -> dict[str, Any]:
    keys = [key for key in _PACKING if key in attributes]
    for key in keys:
        if given[key].size != 1 or not np.isfinite(given[key][0]):
            raise InputError(
                f"The {key} of {name!r} is {text(attributes[key])!r:.40}, and not one number. "
                "Correct it, or save the values unpacked."
            )
    # Integers would overflow in their own type.
    return {
        key: given[key][0] if given[key].dtype.kind == "f" else float(given[key][0]) for key in keys
    }


def _unpacked(stored: np.ndarray, coding: dict[str, Any]) -> np.ndarray:
    if not coding or ("_Unsigned" in coding and stored.dtype.kind == "f"):
        return stored
    import xarray as xr

    packed = xr.Dataset({"values": ("index", stored.ravel(), coding)})
    return xr.decode_cf(packed)["values"].to_numpy().reshape(stored.shape)


def _outside(
    limits: dict[str, np.ndarray], stored: np.ndarray, counts: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """A mask of values outside the valid range. Float limits on packed data count as unpacked."""
    outside = np.zeros(stored.shape, bool)
    for key, ends in limits.items():
        compared = values if ends.dtype.kind == "f" and stored.dtype.kind != "f" else counts
        if compared.dtype.kind == "f":
            with np.errstate(over="ignore"):
                ends = ends.astype(compared.dtype)
        elif ends.dtype.kind == stored.dtype.kind != counts.dtype.kind:
            ends = ends.astype(counts.dtype)
        if key != "valid_max":
            outside |= compared < ends[0]
        if key != "valid_min":
            outside |= compared > ends[-1]
    return outside


def _caveats(name: str, attributes: Attributes, given: dict[str, np.ndarray]) -> Iterator[str]:
    """A sentence on each attribute that bears on the values, and is not applied."""
    unread = [
        str(key)
        for key in attributes
        if (key in _FILLS and not given[key].size)
        or (key in _LIMITS and given[key].size != _LIMITS[key])
        or (key not in given and _FOREIGN.fullmatch(re.sub(r"[\W_]", "", str(key).casefold())))
    ]
    if unread:
        yield f"Attributes of {name!r} that are not CF's are not applied: {names.listing(unread)}."
    methods = text(attributes.get("cell_methods", ""))
    if set(re.findall(r":\s*(\w+)\b(?!\s*:)", re.sub(r"\(.*\)", "", methods))) - {"point"}:
        yield f"{name!r} holds statistics of cells ({methods:.80}), taken as values at points."
    if "flag_meanings" in attributes:
        yield f"{name!r} holds the codes of flags, which are taken as numbers."
    if ancillary := text(attributes.get("ancillary_variables", "")).split():
        yield f"The flags or errors of {name!r} are not applied: {names.listing(ancillary)}."
    if "formula_terms" in attributes:
        yield f"{name!r} counts model levels, which are not turned into heights or pressures."
    if "coordinate_interpolation" in attributes:
        yield f"The subsampled coordinates of {name!r} are not interpolated, and so not used."
