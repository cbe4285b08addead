"""TIFF stacks, with the spacing and the channels that ImageJ or OME metadata give."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from sdelearn.errors import InputError
from sdelearn.io.arrays.contents import Contents
from sdelearn.io.arrays.variable import Index, Variable
from sdelearn.io.formats import image
from sdelearn.io.formats.raw import read_part
from sdelearn.io.formats.tiff import imagej, ome
from sdelearn.io.formats.tiff.calibration import ImageCalibration, coordinates
from sdelearn.io.request.request import Request, Stamp
from sdelearn.observations.limits import check_shape
from sdelearn.observations.names import Role

_DIMS = {"T": "t", "Z": "z", "Y": "y", "X": "x", "C": "channel", "S": "colour"}
_MOST_CHANNELS = 1000  # more channels suggest a mislabelled axis
# tifffile's flags for the metadata of other makers, which hold sizes and times of their own.
_MAKERS = {"andor", "fei", "fluoview", "geotiff", "lsm", "scanimage", "sem", "sis", "stk", "svs"}


class _Complaints(logging.Handler):
    """Raises the errors that tifffile only logs before going on with the pages that it has."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR or "missing" in record.getMessage():
            raise InputError(
                "It is cut short or damaged, or keeps frames in other files "
                f"({record.getMessage()[:200]}). Save the whole stack in one file."
            )


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    logger, complaints = tifffile.logger(), _Complaints()
    logger.addHandler(complaints)
    try:
        # Without _multifile, OME metadata could name any other file to be opened.
        with tifffile.TiffFile(path, _multifile=False) as file:
            yield _contents(file, path, request)
    finally:
        logger.removeHandler(complaints)


def _contents(file: tifffile.TiffFile, path: Path, request: Request) -> Contents:
    if not file.series:
        raise InputError("It holds no images. Save it again.")
    largest = max(file.series, key=lambda series: series.size)
    # Thumbnails are smaller and have no time axis. The other series are further runs, or frames.
    are_runs = file.is_ome and "T" in largest.axes
    alike = {
        number: series
        for number, series in enumerate(file.series)
        if series.shape == largest.shape or (are_runs and series.axes == largest.axes)
        if series.axes == largest.axes or not file.is_ome
    }
    if len(alike) < len(file.series):
        request.note(f"Images of other shapes than {largest.shape} are not used.")
    abouts = _calibrations(file, list(alike), request)
    _note_unapplied(file, largest.keyframe, request)
    parts = [Variable("u", s.shape, s.dtype, partial(_part, s, path)) for s in alike.values()]
    if len(parts) == 1:
        if (clock := abouts[0].rulers.get("t")) and request.is_part:
            request.stamps.append(Stamp(next(iter(clock.ticks), None), clock.step, clock.unit))
        return _series(parts[0], largest.axes, largest, abouts[0], request)
    if not (are_runs or request.axes) and len({about.stage for about in abouts}) > 1:
        raise InputError(
            f"Its {len(parts)} images were taken once each, at different places of the stage, so "
            "they are no time series. Save the frames of one place in a file or a folder."
        )
    if all(about == abouts[0] for about in abouts) and len({p.shape for p in parts}) == 1:
        return _series(Variable.stack("u", parts), "R" + largest.axes, largest, abouts[0], request)
    inner = replace(request, is_part=not are_runs)
    each = [
        _series(part, series.axes, series, about, inner)
        for part, series, about in zip(parts, alike.values(), abouts, strict=True)
    ]
    if are_runs:
        return _in_groups("run", each)
    clocks = [about.rulers["t"] for about in abouts if "t" in about.rulers]
    if len({clock.ticks for clock in clocks} - {()}) == len(each):
        for one, clock in zip(each, clocks, strict=True):
            one.variables.append(Variable.of("t", clock.ticks[0], (), clock.unit))
    return _in_groups("image", each)


def _in_groups(stem: str, each: list[Contents]) -> Contents:
    variables = [
        replace(variable, name=f"{stem}{number}/{variable.name}")
        for number, one in enumerate(each)
        for variable in one.variables
    ]
    return Contents(variables, each[0].fields)


def _calibrations(
    file: tifffile.TiffFile, numbers: list[int], request: Request
) -> list[ImageCalibration]:
    about = imagej.calibration(file) if file.is_imagej else ImageCalibration()
    if not file.is_ome:
        return [about for _ in numbers]
    own = ome.calibrations(file, numbers, request)
    return [replace(one, values=about.values, unit=about.unit) for one in own]


def _note_unapplied(file: tifffile.TiffFile, page: Any, request: Request) -> None:
    """Note the tags that affect the values or the axes, but are not applied."""
    found = [f"{maker.upper()} metadata" for maker in sorted(file.flags & _MAKERS)]
    if not (file.is_imagej or file.is_ome):
        if page.photometric in (tifffile.PHOTOMETRIC.MINISWHITE, tifffile.PHOTOMETRIC.PALETTE):
            found.append("a palette" if page.photometric else "white as zero")
        if page.resolutionunit > tifffile.RESUNIT.INCH:  # dots per inch are meant for printers
            found.append(f"{page.resolution[0]:g} pixels a {page.resolutionunit.name.lower()}")
    if page.tags.valueof("Orientation", 1) != 1:
        found.append("an orientation")
    if "GDAL_NODATA" in page.tags:
        found.append(f"the missing value {page.tags.valueof('GDAL_NODATA')!s:.30}")
    if found:
        request.note(f"Pixels are read as stored, though the file declares {', '.join(found)}.")


def _series(
    counts: Variable,
    letters: str,
    series: tifffile.TiffPageSeries,
    about: ImageCalibration,
    request: Request,
) -> Contents:
    """The fields of one series, or of a stack of like ones, with their coordinates."""
    dims = _dims(letters, series.kind == "ome", about, request)
    bits = about.bits or series.keyframe.bitspersample
    pixels = image.unsaturated(replace(counts, dims=dims, unit=about.unit), bits, request)
    if about.values is not None:
        request.note("The values are calibrated as ImageJ's description of the file says.")
        pixels = _mapped(pixels, about.values)
    elif series.kind == "mdgel" and series.transform:  # gel scanners store square roots
        pixels = _mapped(pixels, series.transform)

    fields = [pixels]
    for dim in ("colour", "channel"):
        if dim in (left := fields[0].dims or ()):
            axis, titles = left.index(dim), about.channels if len(fields) == 1 else []
            if fields[0].shape[axis] > _MOST_CHANNELS:
                raise InputError("It has too many channels. Name its axes with --data.axes.")
            if dim == "colour" and fields[0].shape[axis] <= 4 and series.keyframe.photometric != 1:
                fields = image.colours(fields[0], axis, request)
            else:
                fields = [part for one in fields for part in image.channels(one, axis, titles)]
    grid = coordinates(pixels, letters, about, request)
    return Contents(fields + grid, tuple(one.name for one in fields))


def _mapped(pixels: Variable, function: Callable[[np.ndarray], np.ndarray]) -> Variable:
    return replace(pixels, dtype=np.dtype(float), load=lambda index: function(pixels.read(index)))


def _dims(letters: str, is_ome: bool, about: ImageCalibration, request: Request) -> tuple[str, ...]:
    """The names of a series' axes. A hint lists them in stored order, with or without channels."""
    hinted = ["channel" if axis.role is Role.FIELD else axis.name for axis in request.axes]
    plain = [letter for letter in letters if letter not in "CS"]
    if len(hinted) == len(letters):
        return tuple(hinted)
    if len(hinted) == len(plain):
        return tuple(_DIMS[letter] if letter in "CS" else hinted.pop(0) for letter in letters)
    dims = [_DIMS.get(letter, "") for letter in letters]
    # ImageJ calls the frames of a plain stack slices, while OME's sizes mean what they say.
    is_volume = is_ome or (request.is_part and "z" in about.rulers and about.rulers["z"].step != 1)
    if "z" in dims and "t" not in dims and "t" in about.rulers and not is_volume:
        dims[dims.index("z")] = "t"
        request.note("The slices have a frame interval, and are taken as times.")
    if is_ome and (unknown := set(letters) - {"R", *_DIMS}):
        kinds = ", ".join(
            tifffile.TIFF.AXES_NAMES.get(letter, letter) for letter in sorted(unknown)
        )
        raise InputError(
            f"Its pages also run over {kinds} ({letters}). Give each axis a role with --data.axes, "
            "such as trajectory,t,y,x or t,field,y,x."
        )
    while "" in dims:
        if "trajectory" in dims or (request.is_part and "t" not in dims and not request.axes):
            raise InputError(
                f"Nothing shows what the pages of this stack ({letters}) run over. Name its axes, "
                "such as --data.axes t,y,x or --data.axes z,y,x."
            )
        name = "trajectory" if "t" in dims else "t"
        dims[len(dims) - 1 - dims[::-1].index("")] = name
        request.note(f"The pages are taken to run over {name}; --data.axes says otherwise.")
    if "t" not in dims and "z" in dims and not (request.is_part or request.expected):
        raise InputError(
            "Its pages are marked as slices in z. If they are times, give --data.axes t,y,x; for "
            "volumes, give a folder with a file for each time."
        )
    return tuple(dims)


def _part(series: tifffile.TiffPageSeries, path: Path, index: Index) -> np.ndarray:
    """Read a slice of a series: directly if its bytes are contiguous, and else page by page."""
    if series.dataoffset is not None:
        dtype = series.dtype.newbyteorder(series.keyframe.parent.byteorder)
        with path.open("rb") as stream:
            return read_part(stream, series.dataoffset, series.shape, dtype, index)
    check_shape(series.keyframe.shape, series.dtype.itemsize, "A page")
    split = next(
        n for n in range(series.ndim + 1) if math.prod(series.shape[n:]) == series.keyframe.size
    )
    picks = [range(size)[cut] for size, cut in zip(series.shape, index, strict=True)]
    part = np.empty([len(pick) for pick in picks], series.dtype)
    pages = part.reshape(-1, *part.shape[split:])
    size = path.stat().st_size
    for target, place in zip(pages, product(*picks[:split]), strict=True):
        page = series[int(np.ravel_multi_index(place, series.shape[:split])) if split else 0]
        if (
            page is None
            or max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > size
        ):
            raise InputError("It ends before its frames do. Save the whole stack in one file.")
        target[...] = page.asarray().reshape(series.shape[split:])[index[split:]]
    return part
