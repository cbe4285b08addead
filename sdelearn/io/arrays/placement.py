"""How one array lies along the axes of another."""

from itertools import combinations

import numpy as np

from sdelearn.io.arrays.variable import Variable

_SAMPLE = 10**5  # values sampled to compare large arrays


def placements(coordinate: Variable, field: Variable) -> list[tuple[int, ...]]:
    """Each way in which the axes of a coordinate can be axes of the field."""
    if coordinate.dims is not None and field.dims is not None:
        dims = coordinate.squeezed().dims or ()
        return [tuple(map(field.dims.index, dims))] if set(dims) <= set(field.dims) else []
    if len(coordinate.shape) == len(field.shape) > 2 and all(
        own in (1, size) for own, size in zip(coordinate.shape, field.shape, strict=True)
    ):
        return [tuple(axis for axis, size in enumerate(coordinate.shape) if size > 1)]
    return [
        axes
        for axes in combinations(range(len(field.shape)), len(coordinate.extents))
        if tuple(field.shape[axis] for axis in axes) == coordinate.extents
    ]


def placed(coordinate: Variable, field: Variable) -> list[np.ndarray]:
    """Each placement as an array that broadcasts against the field; meshgrids become vectors."""
    arrays = []
    for axes in placements(coordinate, field):
        array = coordinate.values.squeeze().transpose(np.argsort(axes))
        shape = [size if axis in axes else 1 for axis, size in enumerate(field.shape)]
        arrays.append(collapsed(array.reshape(shape)))
    return arrays


def collapsed(array: np.ndarray) -> np.ndarray:
    """The array with length one along each axis on which it is constant."""
    for axis in range(array.ndim):
        first = array.take([0], axis)
        if (array == first).all():
            array = first
    return array


def varying(array: np.ndarray) -> list[int]:
    return [axis for axis, size in enumerate(array.shape) if size > 1]


def initial_axis(part: Variable, whole: Variable) -> int | None:
    """The axis of `whole` along which `part` is the first slice, if there is just one."""
    shape = whole.extents
    axes = [
        axis
        for axis in range(len(shape))
        if part.size > 1
        and shape[:axis] + shape[axis + 1 :] == part.extents
        and _are_equal(whole.squeezed().at(axis, 0), part.squeezed())
    ]
    return axes[0] if len(axes) == 1 else None


def _are_equal(first: Variable, second: Variable) -> bool:
    """Whether two arrays agree; large ones are compared at a sample of their indices."""
    most = max(2, round(_SAMPLE ** (1 / len(first.shape))))
    return np.array_equal(first.thinned(most), second.thinned(most))


def varying_axes(variable: Variable) -> int:
    """The number of axes along which an array varies: one for a meshgrid coordinate."""
    most = max(2, round(_SAMPLE ** (1 / max(len(variable.extents), 1))))
    return len(varying(collapsed(variable.thinned(most))))
