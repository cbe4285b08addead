"""Choosing the units, bases, orders and frames that suit a set of observations."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.projection.regression import CLEAN_ERROR
from sdelearn.encoding.selection.comparison import preferred, rank_bases
from sdelearn.encoding.selection.convergence import PLAIN, OrderConvergence
from sdelearn.encoding.selection.pilot import Extent, run_pilot
from sdelearn.encoding.selection.spectrum import economise, learn_spectra
from sdelearn.encoding.selection.subsample import few
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError, SdelearnWarning
from sdelearn.observations.observations import Observations
from sdelearn.spectral import Basis, Samples, Space, make_basis
from sdelearn.spectral.bases import spell_basis

BOUNDED = "bounded"
"""A basis setting that asks for the best basis whose frame does not move."""

_HOPELESS = 0.95  # the data are refused if every basis has a larger relative error
# Relative errors of a space above which it is refused, and above which it draws a warning (if it
# was chosen automatically, if the user set it).
_REFUSED, _NOTABLE = 0.75, (2e-2, 1e-3)
_CHARACTER = {
    "fourier": "is periodic",
    "hermite": "decays towards both ends",
    "mapped_jacobi": "has slowly decaying tails",
    "laguerre": "decays away from the lower edge only",
}


@dataclass(frozen=True)
class Choice:
    """The chosen units and encoder, with one sentence of reasons for each choice."""

    units: Units
    encoder: Encoder
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class ErrorCurve:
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
    """Choose units and an encoder, keeping the settings given.

    `basis` and `order` may be comma lists, by axis.
    """
    check_profiles(observations)
    bases = _forced_bases(observations, None if basis == BOUNDED else basis)
    orders = _forced_orders(observations, order)
    pilot = run_pilot(observations, bases)
    rankings = rank_bases(pilot.samples, pilot.extents, bases, unbounded=basis != BOUNDED)
    axes, natural, reasons = [], [], []
    for ranking, extent, asked, given in zip(rankings, pilot.extents, bases, orders, strict=True):
        if min(curve.evidence.error for curve in ranking) > _HOPELESS and not extent.is_sparse:
            raise InputError(
                f"{observations.source}: every basis misses over {_HOPELESS:.0%} of the field, as "
                "neighbouring samples are all but unrelated. "
                "Check which axis is which (--data.axes), or sample the field more finely."
            )
        curve = preferred(ranking, asked)
        own, how = _order(curve, extent, len(bases)) if given is None else (given, "as requested")
        axes.append(curve.encoder.with_orders([own]))
        natural.append(ranking[0].encoder.with_orders(_order(ranking[0], extent, len(bases))[:1]))
        reasons.append(how)

    encoder, best = replace(Encoder.product(axes), rule=frame), Encoder.product(natural)
    moving = any(basis.scales for basis in encoder.space.bases)
    units = pilot.units if moving else pilot.bare
    samples = few(pilot.samples) if moving else units.inner_samples(pilot.snapshots)
    fixed = [order is not None for order in orders]
    encoder = replace(encoder, space=Space(encoder.space.bases, hyperbolicity))
    encoder = replace(encoder, space=economise(encoder, samples, fixed, hyperbolicity is None))
    encoder = learn_spectra(encoder, samples)
    fit = encoder.fit(samples, rounds=4)
    floor = fit.error if best.space == encoder.space else best.fit(samples, rounds=4).error
    forced = any(bases) or any(fixed) or hyperbolicity is not None
    _judge(observations.source, encoder.space, fit.error, floor, forced)
    for axis, name in enumerate(observations.labels.axes):
        why = "as requested" if bases[axis] else _character(axes[axis], units.lengths[axis])
        sized = encoder.space.bases[axis]
        how = reasons[axis] if sized == axes[axis].space.bases[0] else "the most that is affordable"
        reasons[axis] = f"Along {name}: {spell_basis(sized)}, {why}; order {sized.order}, {how}."
    reasons += _field_reasons(units, encoder.space, samples, fit.error)

    # The unit of length along an unbounded axis is the field's typical width.
    typical = (
        fit.state.frame.log_scale.quantile(0.5, 0).numpy(),
        fit.state.frame.shift.quantile(0.5, 0).numpy(),
    )
    zoom = np.exp(typical[0] * [basis.scales for basis in encoder.space.bases])
    units = replace(units, lengths=tuple((units.lengths / zoom).tolist()))
    log_scale, shift = (typical[0] - np.log(zoom)).tolist(), (typical[1] * zoom).tolist()
    encoder = replace(encoder, log_scale=tuple(log_scale), shift=tuple(shift))
    return Choice(units, encoder, tuple(reasons))


def survey(observations: Observations, *, basis: str | None = None) -> list[ErrorCurve]:
    """Error curves of every plausible basis along every axis, to well past its likeliest order."""
    check_profiles(observations)
    forced = _forced_bases(observations, basis)
    pilot, curves = run_pilot(observations, forced), []
    for axis, ranking in enumerate(rank_bases(pilot.samples, pilot.extents, forced, True)):
        for one in ranking:
            last = max(1, min(one.evidence.highest, 2 * one.evidence.order + 10))
            orders = np.unique(np.geomspace(min(3, last), last, 16).round().astype(int))
            errors = one.evidence.errors.take(orders, mode="clip")
            names = observations.labels.axes[axis], spell_basis(one.family)
            curves.append(
                ErrorCurve(*names, orders, errors, one is preferred(ranking, forced[axis]))
            )
    return curves


def without_profiles(observations: Observations) -> str | None:
    """Advice to state the experiment if every run is a single time series, else None."""
    runs = observations.trajectories
    if not all(run.is_series for run in runs):
        return None
    what, observed = "are read at one place", ""
    if not observations.labels.axes:
        what, observed = "have no position", ' --model.observed "integral(u)"'
    return (
        f"The samples {what}, so they show no profile from which to find a law. State the "
        'experiment, as in --model.terms none --model.known "D*u_xx" --model.initial "u = 0" '
        f'--model.boundary "u = 1 at x = 0; u_x = 0 at x = 2"{observed}.'
    )


def check_profiles(observations: Observations) -> None:
    """Refuse data that only a stated experiment can fit."""
    if remedy := without_profiles(observations):
        raise InputError(f"{observations.source}: {remedy}")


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


def _order(curve: OrderConvergence, extent: Extent, dimensions: int) -> tuple[int, str]:
    """An axis's order, and the reason for it."""
    basis, evidence = curve.basis(PLAIN // dimensions), curve.evidence
    if evidence.error <= 2 * CLEAN_ERROR:
        return basis.order, "which resolves it"
    if extent.is_sparse and dimensions == 1 and not (basis.periodic or basis.scales):
        # Modes to spare let the prior, rather than a polynomial's swings, fill the gaps.
        return max(PLAIN, 3 * len(extent.ticks) // 2), "which joins the probes by a smooth curve"
    if evidence.order < evidence.highest:
        return basis.order, "beyond which modes would fit noise"
    end = extent.ticks[0] + 2 * math.exp(-curve.encoder.log_scale[0]) * (1 - 1e-6)
    if basis.periodic and extent.is_even and (count := int((extent.ticks < end).sum())) <= 513:
        # The spectrum runs on past the grid's last wavenumber, so every mode carries signal.
        return count - 1, "which interpolates the samples"
    return basis.order, "the most that the samples and the cost allow"


def _judge(source: str, space: Space, error: float, floor: float, forced: bool) -> None:
    """Refuse a space that misses most of the field, and warn of one that misses a part."""
    finding = f"{source}: {space.describe()} misses {min(error, 1):.1%} of the field"
    remedy = "Raise --data.order"
    remedy += ", or let the basis, the order and the hyperbolicity be chosen." if forced else "."
    if error > max(_REFUSED, 1.1 * floor):
        raise InputError(f"{finding}. {remedy}")
    if error > max(1.5 * floor, _NOTABLE[forced]):
        warnings.warn(f"{finding}, and so will forecasts. {remedy}", SdelearnWarning, stacklevel=3)


def _character(axis: Encoder, length: float) -> str:
    (basis,), period = axis.space.bases, 2 * math.exp(-axis.log_scale[0]) * length
    character = _CHARACTER.get(basis.name, "is best described on a bounded interval")
    return f"since the field {character}" + f", with period {period:.6g}" * basis.periodic


def _field_reasons(units: Units, space: Space, samples: Samples, error: float) -> list[str]:
    verb = "levels off at" if any(basis.scales for basis in space.bases) else "stays near"
    reasons = [
        f"{field.name!r} {verb} {field.background:.4g}, taken as a constant background."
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
