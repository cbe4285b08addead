"""Ridge regression on a Kronecker product of matrices, with the ridge tuned by the evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from sdelearn.spectral.factorisations import svd
from sdelearn.spectral.space import along_axes

TINY = 1e-300  # guards divisions and logarithms against zero
# The range of the ridge's logarithm, in units of the largest squared singular value.
_LOG_RIDGES = (-64.0, 8.0)


@dataclass(frozen=True)
class KroneckerSVD:
    """The singular value decomposition of a Kronecker product, kept factor by factor.

    "Weights" are coefficients, divided by their prior, along the right singular vectors.
    """

    left: list[Tensor]
    singular: Float[Tensor, "#snapshot 1 *direction"]
    right: list[Tensor]

    @staticmethod
    def decompose(factors: Sequence[Float[Tensor, "*#snapshot point mode"]]) -> "KroneckerSVD":
        left, right, singular = [], [], factors[0].new_ones(1, 1)
        for axis, factor in enumerate(factors):
            u, s, vh = svd(factor)
            left.append(u)
            right.append(vh.mT)
            singular = singular[..., None] * s.reshape(-1, *[1] * (axis + 1), s.shape[-1])
        return KroneckerSVD(left, singular, right)

    @property
    def least_ridge(self) -> Float[Tensor, "#snapshot 1"]:
        return (self.singular.flatten(2).amax(-1).square() * math.exp(_LOG_RIDGES[0])) + TINY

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
            return count * (misfit + TINY).log() + ratio.log().sum(-1)

        step = 3.0
        trials = torch.arange(0, _LOG_RIDGES[1] - _LOG_RIDGES[0], step).to(values)
        best = trials[torch.stack([cost(trial) for trial in trials]).argmin(0)]
        # Refine the grid search by two steps of parabolic interpolation.
        for width in (step / 2, step / 8):
            below, here, above = (cost(best + offset) for offset in (-width, 0, width))
            vertex = (below - above) / (2 * (below - 2 * here + above).clamp(min=1e-6))
            best = best + width * vertex.clamp(-1, 1)
        return self.least_ridge * best.exp()

    def solve_with_holes(
        self,
        values: Tensor,
        present: Bool[Tensor, "snapshot 1 *point"],
        count: Tensor,
        given: Tensor | None,
    ) -> tuple[Tensor, Tensor]:
        """Weights and ridge on a grid with missing values, where the product form is lost.

        The ridge is that of the grid filled in by the last fit; it falls as the filling improves.
        """
        target = self.singular * self.analyse(values)
        weights, ridge = torch.zeros_like(target), torch.full_like(count, torch.inf)
        for _ in range(12):
            filled = torch.where(present, values, self.synthesise(weights))
            previous = ridge
            ridge = (
                self.likeliest_ridge(filled, self.analyse(filled), count)
                if given is None
                else given
            )
            weights = self._conjugate_gradients(weights, target, present, ridge)
            # Stop once the ridge falls by less than a fifth.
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
            length = self.spread(size / self.total(direction * image).clamp(min=TINY))
            weights, residual = weights + length * direction, residual - length * image
            previous, size = size, self.total(residual.square() / complete)
            # Stop once the preconditioned residual has fallen by 10³.
            if (size <= 1e-6 * first).all():
                break
            turn = self.spread(size / previous.clamp(min=TINY))
            direction = residual / complete + turn * direction
        return weights
