"""Reading a slice of an array that is stored as raw bytes in a stream."""

import math
from typing import IO

import numpy as np

from sdelearn.errors import InputError
from sdelearn.io.arrays.variable import Index

_BLOCK_BYTES = 2**22  # the most that is read at a time
_GAP_BYTES = 2**14  # reading past this much costs more than a seek


def read_part(
    stream: IO[bytes], start: int, shape: tuple[int, ...], dtype: np.dtype, index: Index
) -> np.ndarray:
    """Read a slice of the C-ordered array that begins at byte `start`, seeking only forward.

    A memory map would keep every page that it touched resident.
    """
    picks = [range(size)[cut] for size, cut in zip(shape, index, strict=True)]
    part = np.empty([len(pick) for pick in picks], dtype)
    if not shape:
        return read_part(stream, start, (1,), dtype, (slice(None),)).reshape(())

    def fill(target: np.ndarray, axis: int, offset: int) -> None:
        pick, inner = picks[axis], shape[axis + 1 :]
        row = math.prod(inner) * dtype.itemsize
        if row > _BLOCK_BYTES:
            for number, position in enumerate(pick):
                fill(target[number], axis + 1, offset + position * row)
            return
        stride = row * pick.step
        count = 1 if stride - row > _GAP_BYTES else max(1, _BLOCK_BYTES // stride)
        for first in range(0, len(pick), count):
            some = pick[first : first + count]
            stream.seek(offset + some[0] * row)
            size = (some[-1] - some[0] + 1) * row
            data = stream.read(size)
            if len(data) < size:
                raise InputError("It ends before its data do. Copy or save it again.")
            block = np.frombuffer(data, dtype).reshape(-1, *inner)
            target[first : first + count] = block[:: pick.step, *index[axis + 1 :]]

    if part.size:
        fill(part, 0, start)
    return part
