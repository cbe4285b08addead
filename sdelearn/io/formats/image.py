"""Handling common to all image formats: channels and saturated pixels."""

import re
from dataclasses import replace

import numpy as np

from sdelearn.io.arrays.variable import Index, Variable
from sdelearn.io.request.hints import entries
from sdelearn.io.request.request import Request
from sdelearn.observations import names

_COLOURS = ("red", "green", "blue")
_SENSOR_CEILINGS = (2**10 - 1, 2**12 - 1, 2**14 - 1)


def unsaturated(pixels: Variable, bits: int | None, request: Request) -> Variable:
    """Pixel counts as floats, with NaN where saturated, unless --data.missing is given."""
    if pixels.dtype.kind not in "iub":
        return pixels
    dtype = np.result_type(pixels.dtype, np.float32)

    def load(index: Index) -> np.ndarray:
        counts = pixels.read(index)
        values = counts.astype(dtype)
        if request.hints.missing is None and counts.dtype.kind != "b":
            peak = int(counts.max())
            declared = peak == np.iinfo(counts.dtype).max or (bits and peak == 2**bits - 1)
            # A 12-bit camera writes 16-bit files. Its saturation shows as over three times as many
            # pixels at its ceiling as one count below.
            piled = (
                peak in _SENSOR_CEILINGS
                and (counts == peak).sum() > 3 * (counts == peak - 1).sum() + 3
            )
            if declared or piled:
                request.note(f"Saturated pixels, of the value {peak}, count as missing.")
                values[counts == peak] = np.nan
        return values

    return replace(pixels, dtype=dtype, load=load)


def colours(pixels: Variable, axis: int, request: Request) -> list[Variable]:
    """Red, green and blue, or one field if they are a grey. Opacity is left out."""
    if pixels.shape[axis] < 3:
        return [pixels.at(axis, 0)]
    parts = [pixels.at(axis, number, name) for number, name in enumerate(_COLOURS)]
    if any(names.find(name, _COLOURS) for name in entries(request.hints.fields)):
        return parts
    # About a million pixels are compared.
    red, *others = (part.thinned(round(1e6 ** (1 / len(part.shape)))) for part in parts)
    is_grey = all(np.array_equal(red, other, equal_nan=True) for other in others)
    return [replace(parts[0], name=pixels.name)] if is_grey else parts


def channels(pixels: Variable, axis: int, titles: list[str]) -> list[Variable]:
    """A field for each channel, under the microscope's names if those tell them apart."""
    count = pixels.shape[axis]
    titles = [re.sub(r"\W+", "_", title).strip("_") for title in titles]
    if len({title for title in titles if title and names.role_of(title) is None}) != count:
        titles = [f"{pixels.name}_{number}" for number in range(count)]
    return [pixels.at(axis, number, title) for number, title in enumerate(titles)]


def plane_dims(request: Request) -> tuple[str, ...]:
    """An image's dimensions: (y, x), unless --data.axes names two others, as for a kymograph."""
    hinted = tuple(axis.name for axis in request.axes)
    return hinted if len(hinted) == 2 else ("y", "x")
