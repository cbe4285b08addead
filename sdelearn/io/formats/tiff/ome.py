"""OME-XML: each Image has its own sizes, channels, and times and places of its planes."""

from typing import Any

import tifffile

from sdelearn.errors import InputError
from sdelearn.io.formats.tiff.calibration import ImageCalibration, Ruler
from sdelearn.io.request.request import Request

Element = dict[str, Any]

_PREFIXES = {"k": 1e3, "": 1.0, "d": 0.1, "c": 1e-2, "m": 1e-3, "µ": 1e-6, "n": 1e-9, "p": 1e-12}
_SI = {prefix + base: size for prefix, size in _PREFIXES.items() for base in "ms"}
_SI |= {"Å": 1e-10, "in": 0.0254, "min": 60.0, "h": 3600.0, "d": 86400.0}
# By axis: the step of Pixels, and the coordinate of a Plane.
_KEYS = {dim: (f"PhysicalSize{dim.upper()}", f"Position{dim.upper()}") for dim in "xyz"}
_KEYS["t"] = "TimeIncrement", "DeltaT"


def calibrations(
    file: tifffile.TiffFile, numbers: list[int], request: Request
) -> list[ImageCalibration]:
    """The calibration of each series in `numbers`, all in the units of the first."""
    images = _listed(tifffile.xml2dict(file.ome_metadata or "")["OME"].get("Image"))
    if not images or file.series[0].kind == "generic":
        request.note(
            "Its OME metadata lie in another file, or do not describe its pages, and are not used."
        )
        return [ImageCalibration() for _ in numbers]
    every = [image["Pixels"] for image in images]
    if len(every) != len(file.series):
        every = [pixels for pixels in every if "TiffData" in pixels] or every
    units: dict[str, str] = {}
    if len(every) == len(file.series):
        return [_calibration(every[number], units, request) for number in numbers]
    first, *rest = (_calibration(pixels, units, request) for pixels in every)
    if any(other.rulers != first.rulers for other in rest):
        request.note("Its images differ in their sizes or times, and those of the first are used.")
    return [first for _ in numbers]


def _calibration(pixels: Element, units: dict[str, str], request: Request) -> ImageCalibration:
    """The calibration of one Pixels element. `units` records the first unit met on each axis."""

    def quantity(element: Element, key: str, dim: str) -> float:
        unit = str(element.get(f"{key}Unit", "s" if dim == "t" else "µm"))
        unit = unit.replace("μ", "µ").replace("um", "µm")
        wanted = units.setdefault(dim, unit)
        if unit != wanted and not {unit, wanted} <= _SI.keys():
            raise InputError(
                f"It gives {dim} in {unit!r} and in {wanted!r}. Save it with one unit."
            )
        return float(element[key]) * (1 if unit == wanted else _SI[unit] / _SI[wanted])

    planes = _listed(pixels.get("Plane"))
    channels = [str(channel.get("Name", "")) for channel in _listed(pixels.get("Channel"))]
    about = ImageCalibration(channels=channels, bits=pixels.get("SignificantBits"))
    for dim, (size, place) in _KEYS.items():
        step = quantity(pixels, size, dim) if pixels.get(size) else None
        ticks: dict[int, float] = {}
        if dim == "t" or (dim == "z" and step is None):
            for plane in (plane for plane in planes if place in plane):
                index, tick = plane[f"The{dim.upper()}"], quantity(plane, place, dim)
                ticks[index] = min(
                    tick, ticks.get(index, tick)
                )  # a frame begins with its first plane
        if len(set(ticks.values())) != pixels[f"Size{dim.upper()}"]:
            if ticks:
                request.note(f"The planes' {place} is missing or repeats, and is not used.")
            ticks = {}
        if step or ticks:
            unit = None if units[dim] in ("pixel", "reference frame") else units[dim]
            about.rulers[dim] = Ruler(step, unit, ticks=tuple(ticks[n] for n in sorted(ticks)))
    stages = {tuple(p[key] for key in ("PositionX", "PositionY") if key in p) for p in planes} - {
        ()
    }
    about.stage = min(stages, default=())
    if len(stages) > 1:
        request.note("The stage moves between planes, but x and y count from each image's corner.")
    return about


def _listed(elements: Any) -> list[Element]:
    return elements if isinstance(elements, list) else [elements] if elements else []
