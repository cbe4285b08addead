"""Coefficients from samples in a given frame: least squares under a prior on their decay.

The coefficients are taken to be independent, with standard deviations a · spectrum, and the noise
to be white, of size σ. The ratio σ/a is the most probable one for each snapshot and channel, so
clean samples are fitted unshrunk, while whatever the samples leave open stays small.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from sdelearn.spectral import Frame, Samples, Space, State
from sdelearn.spectral.space import along_axes

CLEAN_ERROR = 1e-7
"""The relative error at which clean data count as resolved."""

# The range of log (σ/a)², in units of the largest squared singular value.
_LOG_RIDGES = (-64.0, 8.0)
_TINY = 1e-300


@dataclass(frozen=True)
class Fit:
    """
    Attributes:
        count: samples present.
        freedom: how many parameters they determine, in effect.
        energy, residual: sums of squares of the samples, and of what the fit leaves of them.
        variance: the posterior variance of each coefficient.
        resolution: the share of each coefficient that the samples determine, from 0 to 1.
    """

    state: State
    count: Float[Tensor, "snapshot channel"]
    freedom: Float[Tensor, "snapshot channel"]
    energy: Float[Tensor, "snapshot channel"]
    residual: Float[Tensor, "snapshot channel"]
    variance: Float[Tensor, "snapshot channel mode"]
    resolution: Float[Tensor, "snapshot channel mode"]

    @property
    def uncertainty(self) -> Float[Tensor, " snapshot"]:
        norm = self.state.coefficients.square().sum((1, 2))
        return (self.variance.sum((1, 2)) / norm.clamp(min=_TINY)).sqrt().clamp(max=1)

    @property
    def held_out_error(self) -> Float[Tensor, " snapshot"]:
        """The relative error on fresh samples, noise included, by generalised cross-validation."""
        spare = (1 - self.freedom / self.count).clamp(min=1e-3)
        return ((self.residual / spare**2).sum(1) / self.energy.sum(1).clamp(min=_TINY)).sqrt()


def regress(space: Space, spectra: Sequence[Tensor], frame: Frame, samples: Samples) -> Fit:
    """The posterior of each snapshot's coefficients. `spectra` has the prior of each axis."""
    missing = samples.values.isnan()
    if (missing != missing[:, :1]).any():
        channels = [Samples(samples.points, part) for part in samples.values.split(1, 1)]
        fits = [regress(space, spectra, frame, channel) for channel in channels]
        _, *parts = zip(*(vars(fit).values() for fit in fits), strict=True)
        coefficients = torch.cat([fit.state.coefficients for fit in fits], 1)
        return Fit(State(coefficients, frame), *(torch.cat(part, 1) for part in parts))

    present = ~missing[:, :1]
    values = samples.values.nan_to_num(0.0)
    factors, priors = space.basis_values(frame, samples.points), list(spectra)
    if samples.points.scattered:
        factors = [space.design_matrix(factors)]
        priors = [space.design_matrix([spectrum[None] for spectrum in spectra])[0]]
    if len(factors) == 1 and not present.all():
        rows = present[:1] if (present == present[:1]).all() else present
        factors = [factors[0] * rows.mT]
    system = _System.decompose([f * prior for f, prior in zip(factors, priors, strict=True)])

    count = system.total(present.to(values)).expand(values.shape[:2])
    if len(factors) > 1 and not present.all():
        weights, ridge = system.solve_with_holes(values, present, count)
    elif present.all() and values.shape[2:] == space.shape and _is_periodic(space):
        # Trigonometric interpolation is stable, and leaves no sample to tell noise by.
        ridge = system.least_ridge.expand_as(count)
        weights = system.solve(system.analyse(values), ridge)
    else:
        projected = system.analyse(values)
        ridge = system.likeliest_ridge(values, projected, count)
        weights = system.solve(projected, ridge)

    residual = system.total((present * (values - system.synthesise(weights))).square())
    gain = system.gain(ridge)
    freedom = torch.minimum(system.total(gain), count)
    noise = residual / (count - freedom).clamp(min=1)
    to_modes = [prior[:, None] * v for prior, v in zip(priors, system.right, strict=True)]
    spread = system.spread(noise) / (system.singular.square() + system.spread(ridge))
    dense = (
        along_axes(weights, to_modes),
        along_axes(spread, [matrix.square() for matrix in to_modes]),
        along_axes(gain, [v.square() for v in system.right]),
    )
    coefficients, variance, resolution = (
        dense if samples.points.scattered else map(space.from_dense, dense)
    )
    if space.hyperbolicity is not None and not samples.points.scattered:
        # On a grid the cross is cut from the full product, which adds to the residual.
        decoded = along_axes(space.to_dense(coefficients), factors)
        residual = system.total((present * (values - decoded)).square())
    energy = system.total(values.square())
    return Fit(State(coefficients, frame), count, freedom, energy, residual, variance, resolution)


def _is_periodic(space: Space) -> bool:
    return all(basis.periodic for basis in space.bases)


@dataclass(frozen=True)
class _System:
    """The singular value decomposition of a Kronecker product, kept factor by factor.

    "Weights" are coefficients, divided by their prior, along the right singular vectors.
    """

    left: list[Tensor]
    singular: Float[Tensor, "#snapshot 1 *direction"]
    right: list[Tensor]

    @staticmethod
    def decompose(factors: Sequence[Float[Tensor, "*#snapshot point mode"]]) -> "_System":
        left, right, singular = [], [], factors[0].new_ones(1, 1)
        for axis, factor in enumerate(factors):
            u, s, vh = torch.linalg.svd(factor, full_matrices=False)
            left.append(u)
            right.append(vh.mT)
            singular = singular[..., None] * s.reshape(-1, *[1] * (axis + 1), s.shape[-1])
        return _System(left, singular, right)

    @property
    def least_ridge(self) -> Float[Tensor, "#snapshot 1"]:
        return (self.singular.flatten(2).amax(-1).square() * math.exp(_LOG_RIDGES[0])) + _TINY

    def total(self, terms: Tensor) -> Float[Tensor, "snapshot channel"]:
        return terms.flatten(2).sum(-1)

    def spread(self, each: Float[Tensor, "snapshot channel"]) -> Tensor:
        return each.reshape(*each.shape, *[1] * len(self.left))

    def analyse(self, values: Tensor) -> Tensor:
        return along_axes(values, [u.mT for u in self.left])

    def synthesise(self, weights: Tensor) -> Tensor:
        return along_axes(self.singular * weights, self.left)

    def gain(self, ridge: Tensor) -> Tensor:
        return self.singular.square() / (self.singular.square() + self.spread(ridge))

    def solve(self, projected: Tensor, ridge: Tensor) -> Tensor:
        return self.singular * projected / (self.singular.square() + self.spread(ridge))

    def likeliest_ridge(self, values: Tensor, projected: Tensor, count: Tensor) -> Tensor:
        """The (σ/a)² of greatest marginal likelihood, as a smooth function of the samples."""
        outside = self.total((values - along_axes(projected, self.left)).square())
        powers, energies = self.singular.flatten(2).square(), projected.flatten(2).square()

        def cost(log_ridge: Tensor) -> Tensor:
            ratio = 1 + powers / (self.least_ridge * log_ridge.exp())[..., None]
            misfit = outside + (energies / ratio).sum(-1)
            return count * (misfit + _TINY).log() + ratio.log().sum(-1)

        step = 3.0
        trials = torch.arange(0, _LOG_RIDGES[1] - _LOG_RIDGES[0], step).to(values)
        best = trials[torch.stack([cost(trial) for trial in trials]).argmin(0)]
        for width in (step / 2, step / 8):
            below, here, above = (cost(best + offset) for offset in (-width, 0, width))
            vertex = (below - above) / (2 * (below - 2 * here + above).clamp(min=1e-6))
            best = best + width * vertex.clamp(-1, 1)
        return self.least_ridge * best.exp()

    def solve_with_holes(
        self, values: Tensor, present: Bool[Tensor, "snapshot 1 *point"], count: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Weights and ridge on a grid with missing values, where the product form is lost.

        The ridge is that of the grid filled in by the last fit; it falls as the filling improves.
        """
        target = self.singular * self.analyse(values)
        weights, ridge = torch.zeros_like(target), torch.full_like(count, torch.inf)
        for _ in range(12):
            filled = torch.where(present, values, self.synthesise(weights))
            previous, ridge = ridge, self.likeliest_ridge(filled, self.analyse(filled), count)
            weights = self._conjugate_gradients(weights, target, present, ridge)
            if (ridge > 0.8 * previous).all():
                break
        return weights, ridge

    def _conjugate_gradients(
        self, weights: Tensor, target: Tensor, present: Tensor, ridge: Tensor
    ) -> Tensor:
        def apply(vector: Tensor) -> Tensor:
            seen = self.singular * self.analyse(present * self.synthesise(vector))
            return seen + self.spread(ridge) * vector

        complete = self.singular.square() + self.spread(ridge)
        residual = target - apply(weights)
        direction = residual / complete
        size = first = self.total(residual * direction)
        for _ in range(30):
            image = apply(direction)
            length = self.spread(size / self.total(direction * image).clamp(min=_TINY))
            weights, residual = weights + length * direction, residual - length * image
            previous, size = size, self.total(residual.square() / complete)
            if (size <= 1e-6 * first).all():
                break
            turn = self.spread(size / previous.clamp(min=_TINY))
            direction = residual / complete + turn * direction
        return weights
