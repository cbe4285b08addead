"""An array in a file, which can be rearranged and cut before any of it is read."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from sdelearn.observations.limits import check_shape

Index = tuple[slice, ...]  # one for each axis, with a positive step


@dataclass(frozen=True)
class Variable:
    """An array that is loaded on first use, and only if its declared size is within the limit."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[Index], Any]
    dims: tuple[str, ...] | None = None
    unit: str | None = None

    @classmethod
    def of(
        cls, name: str, array: Any, dims: tuple[str, ...] | None = None, unit: str | None = None
    ) -> Self:
        """Wrap an array that is already in memory."""
        array = np.asanyarray(array)
        return cls(name, array.shape, array.dtype, array.__getitem__, dims, unit)

    @classmethod
    def whole(
        cls, name: str, shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], Any]
    ) -> Self:
        """Wrap an array that its format can only load all at once."""

        @cache
        def loaded() -> Any:
            check_shape(shape, dtype.itemsize, repr(name))
            return load()

        return cls(name, shape, dtype, lambda index: loaded()[index])

    @classmethod
    def stack(cls, name: str, parts: Sequence["Variable"]) -> Self:
        """Stack arrays of one shape along a new first axis, without loading them."""

        def load(index: Index) -> np.ndarray:
            return np.stack([part.read(index[1:]) for part in parts[index[0]]])

        return cls(name, (len(parts), *parts[0].shape), parts[0].dtype, load)

    @property
    def leaf(self) -> str:
        """The name without the groups around it."""
        return self.name.rpartition("/")[2]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def itemsize(self) -> int:
        """Bytes per value once read; integers become float64."""
        return self.dtype.itemsize if self.dtype.char in "fdFD" else max(8, self.dtype.itemsize)

    @property
    def extents(self) -> tuple[int, ...]:
        """The shape without axes of length one, so that rows and columns are both vectors."""
        return tuple(size for size in self.shape if size != 1)

    @cached_property
    def values(self) -> np.ndarray:
        return self.read((slice(None),) * len(self.shape))

    def read(self, index: Index) -> np.ndarray:
        """Load only the block at `index`, with NaN for masked values."""
        if "values" in vars(self):
            return np.asarray(self.values[index])
        shape = [len(range(size)[cut]) for size, cut in zip(self.shape, index, strict=True)]
        check_shape(shape, self.itemsize, repr(self.name))
        array = self.load(index)
        if np.ma.is_masked(array):
            array = np.where(np.ma.getmask(array), np.nan, np.ma.getdata(array))
        return np.asarray(array).reshape(shape)

    def thinned(self, most: int) -> np.ndarray:
        """Up to `most` values along each axis, evenly spread."""
        return self.read(tuple(slice(None, None, -(-size // most)) for size in self.shape))

    def reshaped(self, shape: Sequence[int], dims: tuple[str, ...] | None = None) -> Self:
        """The same values, with axes of length one added or taken away."""

        def load(index: Index) -> np.ndarray:
            cuts = iter(cut for cut, size in zip(index, shape, strict=True) if size != 1)
            return self.read(tuple(slice(None) if n == 1 else next(cuts) for n in self.shape))

        return replace(self, shape=tuple(shape), dims=dims, load=load)

    def squeezed(self, keep: Collection[str] = ()) -> Self:
        """The same values without axes of length one, but for the labelled ones in `keep`."""
        if self.dims is None:
            return self.reshaped(self.extents)
        kept = [(d, n) for d, n in zip(self.dims, self.shape, strict=True) if n != 1 or d in keep]
        return self.reshaped([size for _, size in kept], tuple(dim for dim, _ in kept))

    def transposed(self, order: Sequence[int]) -> Self:
        def load(index: Index) -> np.ndarray:
            return self.read(tuple(index[axis] for axis in np.argsort(order))).transpose(order)

        dims = self.dims and tuple(self.dims[axis] for axis in order)
        return replace(self, shape=tuple(self.shape[axis] for axis in order), dims=dims, load=load)

    def taken(self, axis: int, indices: np.ndarray) -> Self:
        """The values at increasing indices along an axis."""

        def load(index: Index) -> np.ndarray:
            wanted = indices[index[axis]]
            step = int(np.diff(wanted).min()) if len(wanted) > 1 else 1
            blocks = [
                self.read((*index[:axis], slice(run[0], run[-1] + 1, step), *index[axis + 1 :]))
                for run in np.split(wanted, np.flatnonzero(np.diff(wanted) != step) + 1)
            ]
            return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis)

        shape = (*self.shape[:axis], len(indices), *self.shape[axis + 1 :])
        return replace(self, shape=shape, load=load)

    def at(self, axis: int, position: int, name: str | None = None) -> Self:
        """One slice across an axis, without that axis."""
        dims = self.dims and self.dims[:axis] + self.dims[axis + 1 :]
        part = self.taken(axis, np.array([position]))
        part = part.reshaped(self.shape[:axis] + self.shape[axis + 1 :], dims)
        return replace(part, name=name or self.name)


Others = dict[str, Variable]
