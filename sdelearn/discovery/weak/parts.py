"""Fitting the shape of a kernel or a source to the data, before terms are chosen with it."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
import torch
from torch import Tensor

from sdelearn.discovery.score import RESOLUTION
from sdelearn.discovery.weak.regression import PRICE
from sdelearn.dynamics.equation.parts import Kernel, Part, Source
from sdelearn.estimation.weak_form import Columns, WeakForm
from sdelearn.spectral import Space

_KERNELS = (  # the shapes to try, as (family, number of polynomial degrees), smallest first
    ("gaussian", 1),
    ("exponential", 1),
    ("gaussian", 6),
    ("exponential", 4),
    ("gaussian", 12),
)
_MAX_SOURCE_SIZE = 320  # weights of a source, over space and time
_MAX_SOURCE_DEGREE = 7  # of a source's polynomial in time


@dataclass(frozen=True, eq=False)
class FeatureBlock:
    """A part and the columns of its features, which enter a law all together or not at all.

    Attributes:
        ridge: the damping of its columns while terms are chosen.
    """

    part: Part
    columns: Columns
    cost: float
    ridge: float = 1e-6


Misfit = Callable[[FeatureBlock], float]
"""The weak form's misfit when a block is added to the other terms."""
Promising = Callable[[FeatureBlock], bool]


def propose_kernel(
    weak: WeakForm, field: int, misfit: Misfit, promising: Promising
) -> FeatureBlock | None:
    """The best of a plain Gaussian or exponential and of their multiples by polynomials."""
    fields, waves = weak.fields, weak.fields.wavenumbers
    stride = 1 if fields.space.dimensions == 1 else 2  # a radial kernel has no odd members

    def block(family: str, size: int, log_width: float) -> FeatureBlock:
        degrees = list(range(0, size, stride))
        kernel = Kernel(field, _channels(weak, field), family, math.exp(log_width), degrees)
        rates = fields.convolved(field, kernel.multipliers(waves).unbind(-1))
        return FeatureBlock(kernel, _columns(weak, kernel, rates), 1.5 + 0.2 * len(degrees))

    # The data say little of a kernel far narrower or wider than their own detail.
    squares = [fields.points.integrate(fields.inner(along).square()).sum() for along in ((), (0,))]
    grid = float(squares[0] / (squares[1] + 1e-300) + 1e-300) ** 0.5 * np.exp(
        [-2, -1.2, -0.4, 0.4, 1.2]
    )
    if not any(promising(block("gaussian", 5, math.log(width))) for width in grid[1::2]):
        return None

    def tuned(family: str, size: int) -> FeatureBlock:
        from scipy.optimize import minimize_scalar

        def error(log_width: float) -> float:
            return misfit(block(family, size, log_width))

        centre = min(np.log(grid), key=error)
        options = {"xatol": 1e-5 if size == 1 else 0.05}
        found = minimize_scalar(error, bounds=(centre - 0.8, centre + 0.8), options=options)
        return block(family, size, found.x)

    return _best((tuned(*shape) for shape in _KERNELS), misfit)


def propose_source(
    weak: WeakForm, field: int, misfit: Misfit, promising: Promising, unsteady: bool
) -> FeatureBlock | None:
    """The best of a few resolutions in x and t, in a frame that covers all of the data."""
    fields = weak.fields
    frame, space = fields.state.frame, fields.space
    spread = (frame.scale**-2).mean(0) + frame.shift.var(0, correction=0) / 4
    placement = [(-0.5 * spread.log()).tolist(), frame.shift.mean(0).tolist()]
    span = [float(fields.t.min()), float(fields.t.max())]
    highest = min(_MAX_SOURCE_DEGREE, len(fields.t.unique()) - 2) if unsteady else 0

    @cache
    def block(degree: int, share: float) -> FeatureBlock:
        room = _MAX_SOURCE_SIZE / (degree + 1) / math.prod(space.shape)
        share *= min(1, room) ** (1 / space.dimensions)
        orders = [max(0, int(size * share) - 1) for size in space.shape]
        own = Space(space.bases).with_orders(orders).to_config()
        source = Source(field, _channels(weak, field), own, placement, span, degree)
        source.to(fields.t.device)
        columns = _columns(weak, source, _modes(weak, source), source.phases(fields.t))
        return FeatureBlock(source, columns, 1 + 0.4 * math.log(len(columns)))

    if not promising(block(min(2, highest), 0.5)):
        return None
    steadiest = _best((block(n, 1.0) for n in sorted({0, min(3, highest), highest})), misfit).part
    degree = steadiest.settings()["degree"]
    return _best((block(degree, share) for share in (0.25, 0.5, 1.0)), misfit)


def _best(blocks: Iterable[FeatureBlock], misfit: Misfit) -> FeatureBlock:
    """The best-scoring block. They come by size, and none is built after a nearly exact one."""
    scores = {}
    for block in blocks:
        error = misfit(block)
        scores[block] = math.log(error + (RESOLUTION / 100) ** 2) + PRICE * block.cost
        if error < (RESOLUTION / 30) ** 2:
            break
    return min(scores, key=scores.__getitem__)


def _modes(weak: WeakForm, source: Source) -> Iterator[Tensor]:
    points = weak.fields.points
    tables = source.tables(points)
    for index in source.space.indices:
        factors = (points.spread(tables[axis][..., n], axis) for axis, n in enumerate(index))
        yield reduce(torch.mul, factors)


def _columns(
    weak: WeakForm, part: Part, rates: Iterable[Tensor], phases: Tensor | None = None
) -> Columns:
    """A part's columns: for its weights' real parts, then for any imaginary parts."""
    columns = weak.columns(rates, part.field, phases)
    if len(part.weights) == 1:
        return columns
    return np.concatenate([columns, np.stack([-columns[..., 1, :], columns[..., 0, :]], -2)])


def _channels(weak: WeakForm, field: int) -> int:
    return 1 + weak.fields.units.fields[field].is_complex
