"""∂rates/∂y by finite differences, with one evaluation for all nodes that share no equation."""

import math
from functools import lru_cache

import numpy as np
from scipy import sparse

from sdelearn.discretisation.elements import Matrix
from sdelearn.discretisation.system import Members, System

_STEP = 1e-7  # finite-difference step, relative to a component's size
# for affine rates any step is exact, and a large one makes the sources negligible
_AFFINE_STEP = 1e30
_CHUNK = 2**20  # values of y per evaluation, to bound memory


def jacobian(system: System, t: float, y: np.ndarray, members: Members) -> Matrix:
    """∂rates/∂y at one state, for one member. It is dense if it is small."""
    structure, axes = system.structure, system.grid.axes
    bands = tuple(
        (e.size, e.size if structure.nonlocal_ else e.degree * structure.reach, e.periodic)
        for e in axes.values()
    )
    colours, rows, columns = _pattern(system.shape[0], bands)
    if structure.coefficients is None:
        sizes = abs(y).reshape(system.shape[0], -1).max(1)
        sizes = np.where(sizes > 0, sizes, max(system.setting.sizes.values(), default=1))
        steps = np.repeat(_STEP * sizes, system.size // len(sizes))
    else:
        y, steps = np.zeros_like(y), np.full(system.size, _AFFINE_STEP)
    count, time = colours.max() + 1, np.array([t])
    chunks = np.array_split(np.arange(-1, count), math.ceil(count * system.size / _CHUNK))
    moved = (y + steps * (colours == chunk[:, None]) for chunk in chunks)
    rates = np.concatenate([system.rates(time, own[:, None], members)[:, 0] for own in moved])
    values = (rates[1:] - rates[0])[colours[columns], rows] / steps[columns]
    if system.is_small:
        dense = np.zeros((system.size, system.size))
        dense[rows, columns] = values
        return dense
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), (system.size,) * 2)


@lru_cache(maxsize=8)
def _pattern(
    components: int, bands: tuple[tuple[int, int, bool], ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The colour of each unknown, and the rows and columns of all entries that may be nonzero.

    Args:
        bands: along each axis, the number of nodes, the half bandwidth, and whether it is a ring.
    """
    colours, rows, columns = np.zeros((3, 1), int)
    for size, width, periodic in [(components, components, False), *bands]:
        count = min(2 * width + 1, size)
        while periodic and size % count:
            count += 1
        row = np.repeat(np.arange(size), count)
        column = np.tile(np.arange(count), size)
        if count < size:
            column += row - count // 2
            inside = periodic | ((column >= 0) & (column < size))
            row, column = row[inside], column[inside] % size
        colours = np.add.outer(colours * count, np.arange(size) % count).ravel()
        rows, columns = np.add.outer(rows * size, row), np.add.outer(columns * size, column)
    return colours, rows.ravel(), columns.ravel()
