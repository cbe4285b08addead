"""Choosing the units, bases, orders and frames that suit a set of observations."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from sdelearn.encoding.contest import Contest, Window
from sdelearn.encoding.encoder import Encoder
from sdelearn.encoding.examine import Examination, examine
from sdelearn.encoding.ladder import pooled_error, tune_stretch
from sdelearn.encoding.regression import CLEAN_ERROR
from sdelearn.encoding.spectrum import economise, learn_spectra
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError, SdelearnWarning
from sdelearn.observations.types import Observations
from sdelearn.spectral import Basis, Samples, Space, make_basis
from sdelearn.spectral.bases import spell_basis

_HOPELESS = 0.75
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
    """Whatever is not given is chosen. `basis` and `order` are one value, or a comma list by axis."""
    bases, orders = _forced_bases(observations, basis), _forced_orders(observations, order)
    exam = examine(observations, bases)
    candidates = [contest.candidate for contest in exam.contests]
    sized = list(map(_sized, exam.contests, exam.windows, orders))
    encoder = Encoder(
        Space(tuple(basis for basis, _ in sized), hyperbolicity),
        tuple(candidate.log_scale for candidate in candidates),
        tuple(candidate.shift for candidate in candidates),
        tuple(stretch for _, stretch in sized),
        frame,
    )
    samples = exam.units.inner_samples(exam.snapshots)
    fixed = [order is not None for order in orders]
    encoder = replace(encoder, space=economise(encoder, samples, fixed, hyperbolicity is None))
    encoder = learn_spectra(encoder, samples)

    fit = encoder.fit(samples, rounds=4)
    error = pooled_error(fit)
    _judge(
        observations, exam, encoder, error, any(bases) or any(fixed) or hyperbolicity is not None
    )
    reasons = [
        _axis_reason(name, exam, axis, encoder.space.bases[axis], bases[axis], orders[axis])
        for axis, name in enumerate(observations.labels.axes)
    ]
    reasons += _field_reasons(exam.units, encoder.space, samples, error)

    # The unit of length along an unbounded axis is the field's typical width.
    typical = (
        fit.state.frame.log_scale.quantile(0.5, 0).numpy(),
        fit.state.frame.shift.quantile(0.5, 0).numpy(),
    )
    zoom = np.exp(typical[0] * [basis.scales for basis in encoder.space.bases])
    units = replace(exam.units, lengths=tuple((exam.units.lengths / zoom).tolist()))
    log_scale, shift = (typical[0] - np.log(zoom)).tolist(), (typical[1] * zoom).tolist()
    encoder = replace(encoder, log_scale=tuple(log_scale), shift=tuple(shift))
    return Choice(units, encoder, tuple(reasons))


def survey(observations: Observations, *, basis: str | None = None) -> list[Curve]:
    """Every plausible basis along every axis, for as long as its error falls and it could win."""
    exam = examine(observations, _forced_bases(observations, basis))
    curves = []
    for name, contest in zip(observations.labels.axes, exam.contests, strict=True):
        # Of the periods tried for one basis, the best is the last to be stored.
        ladders = sorted(contest.ladders, key=lambda ladder: -ladder.floor)
        for family, ladder in {x.candidates[contest.position].basis: x for x in ladders}.items():
            orders = [rung.encoder.space.bases[contest.position].order for rung in ladder.rungs]
            errors = np.array([rung.error for rung in ladder.rungs])
            chosen = family == contest.candidate.basis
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


def _sized(contest: Contest, window: Window, order: int | None) -> tuple[Basis, float]:
    """An axis's basis at its order, and its stretch."""
    encoder, axis = contest.winner.sufficient.encoder, contest.position
    basis = encoder.space.bases[axis]
    if order is not None:
        orders = [order if a == axis else b.order for a, b in enumerate(encoder.space.bases)]
        encoder = tune_stretch(encoder.with_orders(orders), contest.samples, steps=8).encoder
        return basis.with_order(order), encoder.stretch[axis]
    coarse = basis.periodic and basis.order == contest.candidate.highest
    if coarse and contest.winner.still_falling and not contest.samples.points.scattered:
        # The spectrum runs on past the grid's last wavenumber, so every mode carries signal.
        period = 2 * math.exp(-contest.candidate.log_scale)
        basis = basis.with_order(int((window.ticks < window.low + period * (1 - 1e-6)).sum()) - 1)
    return basis, encoder.stretch[axis]


def _judge(
    observations: Observations, exam: Examination, encoder: Encoder, error: float, forced: bool
) -> None:
    """Refuse a space that misses most of the field, and warn of one that misses a part."""
    floor = max(contest.floor for contest in exam.contests)
    missed = (
        f"{observations.source}: {encoder.space.describe()} misses {min(error, 1):.1%} of the field"
    )
    if floor > _HOPELESS or (error > _HOPELESS and not forced):
        raise InputError(
            f"{missed}, and no other basis does much better: neighbouring samples are all but "
            "unrelated. Check which axis is which (--data.axes), or sample the field more finely."
        )
    if not forced or error < max(1.5 * floor, 1e-3):
        return
    remedy = "Raise --data.order, or leave it, --data.basis and --data.hyperbolicity to be chosen."
    if error > _HOPELESS:
        raise InputError(f"{missed}. {remedy}")
    warnings.warn(f"{missed}, and so will forecasts. {remedy}", SdelearnWarning, stacklevel=3)


def _axis_reason(
    name: str, exam: Examination, axis: int, basis: Basis, forced: Basis | None, order: int | None
) -> str:
    contest = exam.contests[axis]
    character = _CHARACTER.get(basis.name, "is neither periodic nor decaying")
    if basis.periodic:
        period = 2 * math.exp(-contest.candidate.log_scale) * exam.units.lengths[axis]
        character += f", with period {period:.6g}"
    if not basis.scales and any(
        x.candidates[contest.position].basis.shifts for x in contest.ladders
    ):
        character = "decays, but an unbounded basis would resolve it less well"
    why = "as requested" if forced else f"since the field {character}"

    sufficient = contest.winner.sufficient
    if order is not None:
        how = "as requested"
    elif basis.order > sufficient.encoder.space.bases[contest.position].order:
        how = "which interpolates the samples"
    elif basis.order < sufficient.encoder.space.bases[contest.position].order:
        how = "the most that is affordable"
    elif sufficient.error <= CLEAN_ERROR:
        how = "which resolves it"
    elif contest.winner.still_falling:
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
