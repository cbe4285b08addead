"""Shaping a kernel, a source or a neural term to the data, before the terms beside it are chosen."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from sdelearn.dynamics.operator.parts import Kernel, Neural, Part, Source
from sdelearn.dynamics.operator.parts.kernel import FAMILIES, wavenumbers
from sdelearn.dynamics.operator.regression import PRICE, RESOLUTION
from sdelearn.dynamics.operator.weak_form import Columns, WeakForm
from sdelearn.spectral import Space

_MAX_SOURCE_SIZE = 320


@dataclass(frozen=True)
class Block:
    """A part and the columns of its features, which enter a law all together or not at all."""

    part: Part
    columns: Columns
    cost: float
    ridge: float = 1e-7


Misfit = Callable[[Block], float]
"""What is left of the weak form when a block joins the terms found so far."""


def propose_kernel(weak: WeakForm, field: int, misfit: Misfit) -> Block:
    """The best of a plain Gaussian or exponential and of their multiples by polynomials."""
    from scipy.optimize import minimize_scalar

    fields, waves = weak.fields, wavenumbers(weak.fields)
    stride = 1 if fields.space.dimensions == 1 else 2  # a radial kernel has no odd members

    def block(family: str, size: int, log_width: float) -> Block:
        degrees = list(range(0, size, stride))
        kernel = Kernel(field, _channels(weak, field), family, math.exp(log_width), degrees)
        rates = kernel.convolve(fields, kernel.multipliers(waves))
        columns = _with_imaginary(
            kernel, lambda unit: weak.columns((unit * r for r in rates), field)
        )
        return Block(kernel, columns, 1.5 + 0.4 * len(degrees))

    # The data say little of a kernel far narrower or wider than their own detail.
    slopes = fields.points.integrate(fields.inner((0,)).square()).sum()
    detail = 0.5 * float((fields.points.integrate(fields.inner(()).square()).sum() / slopes).log())
    grid = detail + np.linspace(-2.0, 1.5, 6)

    def tuned(family: str, size: int) -> Block:
        def score(log_width: float) -> float:
            return _score(block(family, size, log_width), misfit)

        centre = min(grid, key=score)
        tolerance = 1e-4 if size == 1 else 0.05
        found = minimize_scalar(
            score, bounds=(centre - 0.7, centre + 0.7), options={"xatol": tolerance}
        )
        return block(family, size, found.x)

    best = min((tuned(family, 1) for family in FAMILIES), key=lambda b: _score(b, misfit))
    for family, size in (("gaussian", 5), ("exponential", 4), ("gaussian", 11)):
        if misfit(best) > RESOLUTION**2:
            best = min(best, tuned(family, size), key=lambda b: _score(b, misfit))
    return best


def propose_source(weak: WeakForm, field: int, misfit: Misfit, unsteady: bool) -> Block:
    """The best of a few resolutions in x and t, in a frame that covers all of the data."""
    fields = weak.fields
    frame, space = fields.state.frame, fields.space
    spread = (frame.scale**-2).mean(0) + frame.shift.var(0, correction=0) / 4
    placement = [(-0.5 * spread.log()).tolist(), frame.shift.mean(0).tolist()]
    span = [float(fields.t.min()), float(fields.t.max())]
    highest = min(7, len(fields.t.unique()) - 2) if unsteady else 0

    def blocks() -> Iterator[Block]:
        for degree in sorted({0, min(2, highest), min(4, highest), highest}):
            for share in (0.5, 1.0):
                room = (_MAX_SOURCE_SIZE / (degree + 1) / math.prod(space.shape)) ** (
                    1 / space.dimensions
                )
                orders = [max(0, int(size * share * min(1, room)) - 1) for size in space.shape]
                own = Space(space.bases).with_orders(orders)
                source = Source(
                    field, _channels(weak, field), own.to_config(), placement, span, degree
                )
                yield Block(
                    source, _source_columns(weak, source), 2 + 0.2 * degree + 0.3 * share, 1e-5
                )

    return min(blocks(), key=lambda block: _score(block, misfit))


def propose_neural(weak: WeakForm, field: int, diffusive: bool) -> Block:
    """Damped so heavily that terms which can carry a share of F are chosen to."""
    fields = weak.fields
    inputs = [fields.inner(()), *(fields.inner((a,)) for a in range(fields.space.dimensions))]
    sizes = [
        (values.abs().transpose(0, 1).flatten(1).amax(1) + 1e-12).tolist() for values in inputs
    ]
    neural = Neural(field, _channels(weak, field), sizes, diffusive).to(fields.t.device)
    rates = neural.features(fields)[:, None].unbind(-1)
    columns = _with_imaginary(neural, lambda unit: weak.columns((unit * r for r in rates), field))
    return Block(neural, columns, 4.0, 0.1)


def _source_columns(weak: WeakForm, source: Source) -> Columns:
    fields = weak.fields
    source.to(fields.t.device)
    tables = source.tables(fields.points)
    phases = source.phases(fields.t)

    def modes() -> Iterator[torch.Tensor]:
        for index in source.space.indices:
            factors = enumerate(zip(tables, index, strict=True))
            yield math.prod(
                fields.points.spread(table[..., n], axis) for axis, (table, n) in factors
            )  # type: ignore[misc]

    return _with_imaginary(
        source, lambda unit: weak.columns((unit * mode for mode in modes()), source.field, phases)
    )


def _with_imaginary(part: Part, columns: Callable[[complex], Columns]) -> Columns:
    return np.concatenate([columns(unit) for unit in (1.0, 1j)[: len(part.weights)]])


def _channels(weak: WeakForm, field: int) -> int:
    return 1 + weak.fields.units.fields[field].is_complex


def _score(block: Block, misfit: Misfit) -> float:
    return math.log(misfit(block) + (RESOLUTION / 100) ** 2) + PRICE * block.cost
