"""Coefficients from samples in a given frame: least squares under a prior on their decay.

The prior fixes the covariance of the coefficients up to an amplitude a, and the noise is taken to
be white, of size σ. The ratio σ/a is the most probable one for each snapshot and channel, so
clean samples are fitted unshrunk, while whatever the samples leave open stays small.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.encoding.projection.mirrors import Mirror, can_mirror, mirrors
from sdelearn.encoding.projection.prior import overhang_matrices, prior_roots
from sdelearn.encoding.projection.ridge import TINY, KroneckerSVD
from sdelearn.spectral import Frame, Samples, Space, State
from sdelearn.spectral.space import along_axes

CLEAN_ERROR = 1e-7
"""The relative error at which clean data count as resolved."""

MOST_MODES_APIECE = 48
"""Up to this size, a snapshot with holes gets a decomposition of its own in a fixed frame."""

_HIGHEST_PEAK = 4.0  # largest fitted value over largest sample; above it the ridge is raised
_TOLERATED_OVERHANG = 0.1  # `Posterior.overhang` up to which the unconstrained fit is kept
_OVERHANG_WEIGHT = 0.3  # weight of the condition past the edges, relative to the residual


@dataclass(frozen=True)
class Posterior:
    """The fitted coefficients of each snapshot, with their errors.

    Attributes:
        count: the number of samples present.
        overhang: the expansion past the edges of the samples, in units of what is plausible there.
        energy, residual: the sums of squares of the samples and of the residuals.
        variance: the posterior variance of each coefficient.
        resolution: the share of each coefficient that the samples determine, from 0 to 1.
    """

    state: State
    count: Float[Tensor, "snapshot channel"]
    overhang: Float[Tensor, "snapshot channel"]
    energy: Float[Tensor, "snapshot channel"]
    residual: Float[Tensor, "snapshot channel"]
    variance: Float[Tensor, "snapshot channel mode"]
    resolution: Float[Tensor, "snapshot channel mode"]

    @property
    def uncertainty(self) -> Float[Tensor, " snapshot"]:
        norm = self.state.coefficients.square().sum((1, 2))
        return (self.variance.sum((1, 2)) / norm.clamp(min=TINY)).sqrt().clamp(max=1)

    @property
    def error(self) -> float:
        """The relative distance of the fits from their samples, over all snapshots."""
        return float((self.residual.sum() / self.energy.sum().clamp(min=TINY)).sqrt())


def regress(
    space: Space, spectra: Sequence[Tensor], frame: Frame, samples: Samples, walls: bool = False
) -> Posterior:
    """The posterior of each snapshot's coefficients. `spectra` has the prior of each axis."""
    missing = samples.values.isnan()
    walled = can_mirror(space, samples, walls)  # each field has its own parity at the walls
    if (missing != missing[:, :1]).any() or (walled and missing.shape[1] > 1):
        channels = [Samples(samples.points, part) for part in samples.values.split(1, 1)]
        fits = [regress(space, spectra, frame, channel, walls) for channel in channels]
        return combine(lambda *parts: torch.cat(parts, 1), frame, *fits)

    factors = space.basis_values(frame, samples.points)
    images = mirrors(space, frame, samples) if walled else []
    matrices = overhang_matrices(space, frame, samples)
    peak = samples.values.nan_to_num(0.0).abs().flatten(1).amax(1).clamp(min=1e-150)
    count = (~missing).flatten(2).sum(-1).to(peak)
    factors, fewer = _condensed(factors, samples)

    def posterior(strictness: Tensor, ridge: Tensor | None = None) -> tuple[Posterior, Tensor]:
        roots = prior_roots(spectra, matrices, strictness)
        fit, ridge = _posterior(space, factors, roots, frame, fewer, count, images, ridge)
        return replace(fit, overhang=_overhang(space, fit.state, matrices) / peak[:, None]), ridge

    free, ridge = posterior(torch.ones_like(peak))
    for _ in range(20):
        # A few samples on a flank can be explained by a towering peak between them. Forbid that.
        height = space.at_nodes(free.state.coefficients, 1.0).abs().flatten(2).amax(-1)
        towering = height > _HIGHEST_PEAK * peak[:, None]
        if not towering.any():
            break
        free, ridge = posterior(torch.ones_like(peak), torch.where(towering, 30 * ridge, ridge))
    concern = (free.overhang.norm(dim=1) - _TOLERATED_OVERHANG).clamp(min=0)
    if not concern.any():
        return free
    # Misfit that is not white noise does not average out, and extrapolation magnifies it. So the
    # condition past the edges is weighed against the whole residual, not against one sample's.
    size = math.prod(spectrum.norm() for spectrum in spectra)
    balance = size / peak * (free.residual / ridge).sum(1).sqrt()
    tame, _ = posterior(1 + _OVERHANG_WEIGHT * balance, ridge)
    # Samples that clearly contradict the condition overrule it.
    # The relative rise of the residual that the condition causes.
    damage = (tame.residual.sum(1) / free.residual.sum(1).clamp(min=TINY) - 1).clamp(min=1e-3)
    share = (4 * concern**2 / (4 * concern**2 + damage))[:, None]
    blend = combine(
        lambda a, b: a.lerp(b, share[..., None] if a.ndim > 2 else share), frame, free, tame
    )
    return replace(blend, residual=free.residual.lerp(tame.residual, share**2))


def combine(function: Callable[..., Tensor], frame: Frame, *fits: Posterior) -> Posterior:
    """Apply `function` to the corresponding tensors of several posteriors."""
    _, *parts = zip(*(vars(fit).values() for fit in fits), strict=True)
    coefficients = function(*(fit.state.coefficients for fit in fits))
    return Posterior(State(coefficients, frame), *(function(*part) for part in parts))


def _overhang(
    space: Space, state: State, matrices: Sequence[Tensor | None]
) -> Float[Tensor, "snapshot channel"]:
    dense = space.to_dense(state.coefficients)
    total = dense.new_zeros(dense.shape[:2])
    for axis, matrix in enumerate(matrices):
        if matrix is not None:
            lines = dense.movedim(2 + axis, -1).flatten(1, -2)
            total += (lines @ matrix.mT).square().view(*total.shape, -1).sum(-1)
    return total.sqrt()


def _condensed(factors: list[Tensor], samples: Samples) -> tuple[list[Tensor], Samples]:
    """Compress each snapshot's 1-D least-squares problem by QR, to about one row per mode.

    One QR factorisation then serves every prior, and the decompositions are small.
    """
    design, values = factors[0], samples.values
    size = design.shape[-1]
    apiece = len(factors) == 1 and design.shape[:-2] == values.shape[:1]
    if not apiece or design.shape[1] < 2 * (size + values.shape[1]):
        return factors, samples
    rows = torch.cat([design, values.mT], -1).masked_fill(values[:, 0, :, None].isnan(), 0.0)
    triangle = torch.linalg.qr(rows, "r").R
    return [triangle[..., :size]], Samples(samples.points, triangle[..., size:].mT)


def _posterior(
    space: Space,
    factors: list[Tensor],
    roots: list[Tensor],
    frame: Frame,
    samples: Samples,
    count: Float[Tensor, "snapshot channel"],
    images: Sequence[Mirror | None],
    ridge: Tensor | None = None,
) -> tuple[Posterior, Float[Tensor, "snapshot channel"]]:
    """The posterior and its ridge (σ/a)², which maximises the evidence unless it is given."""
    present = ~samples.values[:, :1].isnan()
    values = samples.values.nan_to_num(0.0)
    if samples.points.scattered:
        factors = [space.design_matrix(factors)]
        rows = [root[..., index, :] for root, index in zip(roots, space.indices.T, strict=True)]
        roots = [space.design_matrix(rows)]
    # Iterating over missing values is cheaper than one large decomposition per snapshot.
    shared = factors[0].ndim == 2 and factors[0].shape[1] > MOST_MODES_APIECE
    has_holes = not present.all() and (len(factors) > 1 or shared)
    if not has_holes and not present.all():
        kept = present[:1] if (present == present[:1]).all() else present
        factors = [factors[0] * kept.mT]
    tables, roots = [f @ root for f, root in zip(factors, roots, strict=True)], list(roots)
    for axis, image in enumerate(images):
        if image:
            tables[axis], roots[axis] = image.table @ roots[axis], image.projection @ roots[axis]
    system = KroneckerSVD.decompose(tables)

    if has_holes:
        weights, ridge = system.solve_with_holes(values, present, count, ridge)
    elif present.all() and values.shape[2:] == space.shape and _is_periodic(space):
        # Trigonometric interpolation is stable, and leaves no sample to tell noise by.
        ridge = system.least_ridge.expand_as(count) if ridge is None else ridge
        weights = system.solve(system.analyse(values), ridge)
    else:
        projected = system.analyse(values)
        ridge = system.likeliest_ridge(values, projected, count) if ridge is None else ridge
        weights = system.solve(projected, ridge)

    residual = system.total((present * (values - system.synthesise(weights))).square())
    gain = system.gain(ridge)
    noise = (residual + ridge * system.total(weights.square())) / count.clamp(min=1)
    to_modes = [root @ v for root, v in zip(roots, system.right, strict=True)]
    spread = system.spread(noise) / (system.singular.square() + system.spread(ridge))
    variance = along_axes(spread, [matrix.square() for matrix in to_modes])
    if any(v.shape[-1] < v.shape[-2] for v in system.right):
        # With more modes than samples, some directions keep all of their prior variance.
        amplitude = system.spread(noise / ridge)
        whole, seen = (
            along_axes(amplitude, [matrix.square().sum(-1, keepdim=True) for matrix in matrices])
            for matrices in (roots, to_modes)
        )
        variance = variance + (whole - seen).clamp(min=0)
    dense = along_axes(weights, to_modes), variance, along_axes(gain, [v**2 for v in system.right])
    coefficients, variance, resolution = (
        dense if samples.points.scattered else map(space.from_dense, dense)
    )
    if any(images) or (space.hyperbolicity is not None and not samples.points.scattered):
        # Cutting a cross from the full product adds to the residual, as does projecting a series.
        decoded = along_axes(space.to_dense(coefficients), factors)
        residual = system.total((present * (values - decoded)).square())
    energy = system.total(values.square())
    state, overhang = State(coefficients, frame), torch.zeros_like(count)
    return Posterior(state, count, overhang, energy, residual, variance, resolution), ridge


def _is_periodic(space: Space) -> bool:
    return all(basis.periodic for basis in space.bases)
