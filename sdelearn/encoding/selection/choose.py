"""Choosing the units, bases, orders and frames that suit a set of observations."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.projection.regression import CLEAN_ERROR
from sdelearn.encoding.selection.comparison import Comparison, start_encoder
from sdelearn.encoding.selection.convergence import measure, pooled_error, tune_stretch
from sdelearn.encoding.selection.extent import Extent
from sdelearn.encoding.selection.pilot import Pilot, run_pilot
from sdelearn.encoding.selection.spectrum import economise, learn_spectra
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError, SdelearnWarning
from sdelearn.observations.observations import Observations
from sdelearn.spectral import Basis, Samples, Space, make_basis
from sdelearn.spectral.bases import spell_basis

BOUNDED = "bounded"
"""In place of a basis: whichever suits best of those whose frame does not move."""

_HOPELESS = 0.95
_CHARACTER = {
    "fourier": "is periodic",
    "hermite": "decays towards both ends",
    "mapped_jacobi": "has slowly decaying tails",
    "laguerre": "decays away from the lower edge only",
}


@dataclass(frozen=True)
class Choice:
    """How observations become states, and why, a sentence each."""

    units: Units
    encoder: Encoder
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class Curve:
    """The relative error on held-out samples, their noise included, against a basis's order."""

    axis: str
    basis: str
    orders: np.ndarray
    errors: np.ndarray
    chosen: bool


def choose(
    observations: Observations,
    *,
    basis: str | None = None,
    order: int | str | None = None,
    hyperbolicity: float | None = None,
    frame: str = "moments",
) -> Choice:
    """Whatever is not given is chosen. `basis` and `order` may be comma lists, by axis."""
    bases = _forced_bases(observations, None if basis == BOUNDED else basis)
    orders = _forced_orders(observations, order)
    pilot = run_pilot(observations, bases, unbounded=basis != BOUNDED)
    sized, stretch, axis_errors = zip(
        *map(_sized, pilot.comparisons, pilot.extents, orders), strict=True
    )
    encoder = start_encoder([comparison.best for comparison in pilot.comparisons])
    encoder = replace(encoder, space=Space(sized), stretch=stretch, rule=frame)
    samples = pilot.units.inner_samples(pilot.snapshots)

    # What the best choice would leave: the full product's error, less each axis's shortfall.
    floors = np.array([comparison.floor for comparison in pilot.comparisons])
    shortfall = np.sum(np.square(axis_errors) - floors**2)
    floor = math.sqrt(max(measure(encoder, samples, 2).error ** 2 - shortfall, floors.max() ** 2))

    fixed = [order is not None for order in orders]
    encoder = replace(encoder, space=Space(sized, hyperbolicity))
    encoder = replace(encoder, space=economise(encoder, samples, fixed, hyperbolicity is None))
    encoder = learn_spectra(encoder, samples)
    fit = encoder.fit(samples, rounds=4)
    error = pooled_error(fit)
    forced = any(bases) or any(fixed) or hyperbolicity is not None
    _judge(observations.source, encoder.space, error, floor, forced)
    reasons = [
        _axis_reason(name, pilot, axis, encoder.space.bases[axis], bases[axis], orders[axis])
        for axis, name in enumerate(observations.labels.axes)
    ]
    reasons += _field_reasons(pilot.units, encoder.space, samples, error)

    # The unit of length along an unbounded axis is the field's typical width.
    typical = (
        fit.state.frame.log_scale.quantile(0.5, 0).numpy(),
        fit.state.frame.shift.quantile(0.5, 0).numpy(),
    )
    zoom = np.exp(typical[0] * [basis.scales for basis in encoder.space.bases])
    units = replace(pilot.units, lengths=tuple((pilot.units.lengths / zoom).tolist()))
    log_scale, shift = (typical[0] - np.log(zoom)).tolist(), (typical[1] * zoom).tolist()
    encoder = replace(encoder, log_scale=tuple(log_scale), shift=tuple(shift))
    return Choice(units, encoder, tuple(reasons))


def survey(observations: Observations, *, basis: str | None = None) -> list[Curve]:
    """Every plausible basis along every axis, for as long as its error falls and it could win."""
    pilot = run_pilot(observations, _forced_bases(observations, basis))
    curves = []
    for name, comparison in zip(observations.labels.axes, pilot.comparisons, strict=True):
        # Of the periods tried for one basis, the best is the last to be stored.
        ranked = sorted(comparison.curves.items(), key=lambda item: -item[1].floor)
        for family, curve in {option.basis: curve for option, curve in ranked}.items():
            orders = [comparison.order(level) for level in curve.levels]
            errors = np.array([level.error for level in curve.levels])
            chosen = family == comparison.best.basis
            curves.append(Curve(name, spell_basis(family), np.array(orders), errors, chosen))
    return curves


def _per_axis(observations: Observations, setting: object, flag: str) -> list[str | None]:
    axes = observations.labels.axes
    parts = [
        part.strip().lower() for part in str("auto" if setting is None else setting).split(",")
    ]
    if len(parts) not in (1, len(axes)):
        raise InputError(
            f"{flag} has {len(parts)} entries, but {observations.source} has the space axes "
            f"{', '.join(axes)}. Give one entry, or one for each axis."
        )
    return [None if part == "auto" else part for part in parts] * (len(axes) // len(parts))


def _forced_bases(observations: Observations, basis: str | None) -> list[Basis | None]:
    names = _per_axis(observations, basis, "--data.basis")
    return [None if name is None else make_basis(name, 0) for name in names]


def _forced_orders(observations: Observations, order: int | str | None) -> list[int | None]:
    parts = _per_axis(observations, order, "--data.order")
    if not all(part is None or part.isdecimal() for part in parts):
        raise InputError(f"--data.order is {order!r}. Give whole numbers, such as 31 or 31,15.")
    return [None if part is None else int(part) for part in parts]


def _sized(comparison: Comparison, extent: Extent, order: int | None) -> tuple[Basis, float, float]:
    """An axis's basis at its order, its stretch, and the error that they leave along the axis."""
    encoder, axis, best = comparison.curve.sufficient.encoder, comparison.position, comparison.best
    orders = [basis.order for basis in encoder.space.bases]
    coarse = best.basis.periodic and orders[axis] == extent.highest_order(best.basis)
    if order is not None:
        orders[axis] = order
    elif coarse and comparison.curve.still_falling and extent.count == len(extent.ticks):
        # The spectrum runs on past the grid's last wavenumber, so every mode carries signal.
        end = extent.ticks[0] + 2 * math.exp(-best.log_scale) * (1 - 1e-6)
        orders[axis] = min(int((extent.ticks < end).sum()) - 1, 512)
    level = tune_stretch(encoder.with_orders(orders), comparison.samples, 4, [axis], cut=best.cut)
    return (
        level.encoder.space.bases[axis],
        level.encoder.stretch[axis],
        max(level.error, comparison.floor),
    )


def _judge(source: str, space: Space, error: float, floor: float, forced: bool) -> None:
    """Refuse a space that misses most of the field, and warn of one that misses a part."""
    missed = f"{source}: {space.describe()} misses {min(error, 1):.1%} of the field"
    if min(floor, error) > _HOPELESS:
        raise InputError(
            f"{source}: every basis misses over {_HOPELESS:.0%} of the field, as neighbouring "
            "samples are all but unrelated. "
            "Check which axis is which (--data.axes), or sample the field more finely."
        )
    remedy = "Raise --data.order"
    remedy += ", or let the basis, the order and the hyperbolicity be chosen." if forced else "."
    if error > max(0.75, 1.1 * floor):
        raise InputError(f"{missed}. {remedy}")
    if error > max(1.5 * floor, 1e-3 if forced else 2e-2):
        warnings.warn(f"{missed}, and so will forecasts. {remedy}", SdelearnWarning, stacklevel=3)


def _axis_reason(
    name: str, pilot: Pilot, axis: int, basis: Basis, forced: Basis | None, order: int | None
) -> str:
    comparison = pilot.comparisons[axis]
    character = _CHARACTER.get(basis.name, "is best described on a bounded interval")
    if basis.periodic:
        period = 2 * math.exp(-comparison.best.log_scale) * pilot.units.lengths[axis]
        character += f", with period {period:.6g}"
    why = "as requested" if forced else f"since the field {character}"

    sufficient = comparison.curve.sufficient
    if order is not None:
        how = "as requested"
    elif basis.order > comparison.order(sufficient):
        how = "which interpolates the samples"
    elif basis.order < comparison.order(sufficient):
        how = "the most that is affordable"
    elif sufficient.error <= CLEAN_ERROR:
        how = "which resolves it"
    elif comparison.curve.still_falling:
        how = "the most that the samples and the cost allow"
    else:
        how = "beyond which modes would fit noise"
    return f"Along {name}: {spell_basis(basis)}, {why}; order {basis.order}, {how}."


def _field_reasons(units: Units, space: Space, samples: Samples, error: float) -> list[str]:
    reasons = [
        f"{field.name!r} levels off at {field.background:.4g}, taken as a constant background."
        for field in units.fields
        if field.background
    ]
    if space.hyperbolicity is not None:
        reasons.append(
            f"The hyperbolic cross γ = {space.hyperbolicity:g} keeps {space.size} of "
            f"{math.prod(space.shape)} modes."
        )
    if samples.values.shape[2:] != space.shape:
        reasons.append(f"Noise and unresolved detail are {error:.1e} of the field.")
    return reasons
