"""ImageJ's description of a TIFF: pixel sizes, origins, and the calibration of the values."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import tifffile
from numpy.polynomial.polynomial import polyval

from sdelearn.errors import InputError
from sdelearn.io.formats.tiff.calibration import ImageCalibration, Ruler

_UNITS = {"micron": "µm", "microns": "µm", "um": "µm", "sec": "s", "msec": "ms"}
_NO_UNITS = ("", "pixel", "pixels", "Gray Value")
_NONE, _OPTICAL_DENSITY = 20, 21  # ImageJ's codes of calibration functions
# The functions of ij.measure.CurveFitter by their numbers, each with its count of coefficients.
_CURVES: dict[int, tuple[int, Callable[..., np.ndarray]]] = {
    **{degree - 1: (degree + 1, lambda x, *c: polyval(x, c)) for degree in (1, 2, 3, 4)},
    4: (2, lambda x, a, b: a * np.exp(b * x)),
    5: (2, lambda x, a, b: a * x**b),
    6: (2, lambda x, a, b: a * np.log(b * x)),
    7: (4, lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b)),
    8: (4, lambda x, a, b, c, d: np.where(x <= a, 0, b * (x - a) ** c * np.exp((a - x) / d))),
    9: (3, lambda x, a, b, c: a + b * np.log(x - c)),
    10: (4, lambda x, a, b, c, d: np.where(x < a, 0, c * ((x - a) / (d - x)) ** (1 / b))),
    11: (3, lambda x, a, b, c: a * np.exp(-b * x) + c),
    12: (4, lambda x, a, b, c, d: a + (b - a) * np.exp(-((x - c) ** 2) / (2 * d**2))),
    13: (3, lambda x, a, b, c: a * (1 - np.exp(-b * x)) + c),
}


def calibration(file: tifffile.TiffFile) -> ImageCalibration:
    """The calibration that ImageJ applies when it opens the file."""
    metadata, page = file.imagej_metadata or {}, file.pages.first
    about = ImageCalibration(_rulers(metadata, page), unit=_unit(metadata.get("vunit", "")))
    labels, count = metadata.get("Labels"), metadata.get("channels", 1)
    if isinstance(labels, list) and labels[:count] * (len(labels) // count) == labels:
        about.channels = labels[:count]
    # Floats and colours are never calibrated.
    if (
        metadata.get("cf", _NONE) != _NONE
        and page.bitspersample <= 16
        and page.samplesperpixel == 1
    ):
        about.values = partial(
            _calibrated, _curve(metadata, page), metadata.get("zeroclip") is True
        )
    return about


def _unit(stored: Any) -> str | None:
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(stored)).strip()
    return None if unit in _NO_UNITS else _UNITS.get(unit, unit)


def _number(metadata: dict[str, Any], key: str, default: float) -> float:
    value = metadata.get(key, default)
    if not isinstance(value, int | float) or not np.isfinite(value):
        raise InputError(
            f"ImageJ's {key} is {value!r:.40}, and no number. Calibrate the image again."
        )
    return float(value)


def _rulers(metadata: dict[str, Any], page: Any) -> dict[str, Ruler]:
    unit, rulers = metadata.get("unit", ""), {}
    per_unit = 1e4 if page.resolutionunit == tifffile.RESUNIT.CENTIMETER and unit == "um" else 1
    steps = [per_unit / count if count else 1.0 for count in page.resolution]
    for dim, step in zip("xyz", [*steps, abs(_number(metadata, "spacing", 1))], strict=True):
        origin = _number(metadata, f"{dim}origin", 0)
        if dim == "y" and metadata.get("inverty") is True:
            step, origin = -step, origin or page.imagelength - 1
        if unit or origin or step != 1:
            rulers[dim] = Ruler(step, _unit(metadata.get(f"{dim}unit", unit)), origin)
    if interval := _number(metadata, "finterval", 0):
        rulers["t"] = Ruler(interval, _unit(metadata.get("tunit", "s")))
    return rulers


def _curve(metadata: dict[str, Any], page: Any) -> Callable[[np.ndarray], np.ndarray]:
    number = metadata["cf"]
    if number == _OPTICAL_DENSITY and page.bitspersample == 8:
        is_inverted = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
        return lambda x: np.log10(255 / np.maximum(255 - x if is_inverted else x, 0.5))
    count, curve = _CURVES.get(number, (0, None))
    if curve is None or any(f"c{n}" not in metadata for n in range(count)):
        raise InputError(
            f"ImageJ's calibration of its values (cf={number!r:.20}) is unknown or incomplete. In "
            "ImageJ, convert it to 32-bit, which applies the calibration, and save it again."
        )
    coefficients = [np.float64(_number(metadata, f"c{n}", 0)) for n in range(count)]
    shift = 2**15 if page.dtype == np.int16 else 0  # ImageJ holds signed counts as unsigned ones
    return lambda x: curve(x + shift, *coefficients)


def _calibrated(curve: Callable[..., np.ndarray], clips: bool, counts: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = curve(counts.astype(np.float64))
    return np.maximum(values, 0) if clips else values
