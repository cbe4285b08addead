"""The vector θ of all that a solve depends on, and the way in which a step changes it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Vector = Float[np.ndarray, " unknown"]

_LONGEST_STEP = 1.5  # of one unknown in its chart, which is logarithmic for large values
_SAME_BASIN = 0.1  # distance, in `lengths`, within which two minima are the same
_DIFFERENCE = 1e-6  # relative finite-difference step for sensitivities


class Prior(NamedTuple):
    """A normal prior, which counts as one more reading, of the constant itself.

    Attributes:
        inflation: the factor by which the deviance overweights readings with correlated noise. The
            prior's weight is raised by the same factor.
    """

    mean: float
    deviation: float
    inflation: float = 1.0


NO_PRIOR = Prior(0.0, np.inf)


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The constants come first, and then the values of the starts that are fitted.

    A step is taken in asinh(θ / size): evenly while θ is small, and by its logarithm beyond. For a
    constant that keeps its sign, such as a diffusivity, it is taken in the logarithm alone.

    Attributes:
        names: the constants' names with their index, such as k[0].
        stems: the same without the index.
        indices: by run and by the members' key, the positions of its values in θ.
        sizes: the natural size of each unknown.
        guesses: the starts' values, to which a weak prior of the width `sizes` draws them.
        priors: one for each constant.
    """

    names: tuple[str, ...]
    stems: tuple[str, ...]
    indices: tuple[dict[str, np.ndarray], ...]
    sizes: Vector
    bounds: Float[np.ndarray, "2 unknown"]
    keeps_sign: Bool[np.ndarray, " unknown"]
    guesses: Float[np.ndarray, " value"]
    priors: tuple[Prior, ...]

    def __len__(self) -> int:
        return len(self.sizes)

    def lengths(self, values: Vector) -> Vector:
        """For each unknown, the size of a change that counts as large."""
        return np.where(self.keeps_sign, abs(values), np.hypot(values, self.sizes))

    def differences(self, values: Vector) -> Vector:
        """Steps for finite differences, which stay within the bounds."""
        steps = _DIFFERENCE * self.lengths(values)
        return np.asarray(
            (values + np.where(values + steps < self.bounds[1], steps, -steps)) - values
        )

    def moved(self, values: Vector, step: Vector) -> Vector:
        return self._from_chart(self._chart(values) + step / self.lengths(values), values)

    def ends(self, values: Vector, keep_signs: bool = False) -> Float[np.ndarray, "2 unknown"]:
        """The bounds, tightened to 0 for the unknowns that keep their sign."""
        kept = self.keeps_sign | keep_signs & (np.arange(len(self)) < len(self.names))
        with np.errstate(invalid="ignore"):
            return np.where(kept & (self.bounds * values <= 0), 0, self.bounds)

    def room(self, values: Vector, keep_signs: bool) -> Float[np.ndarray, "2 unknown"]:
        with np.errstate(divide="ignore", invalid="ignore"):
            room = self._chart(self.ends(values, keep_signs), values) - self._chart(values)
        return np.asarray(room.clip(-_LONGEST_STEP, _LONGEST_STEP) * self.lengths(values))

    def distance(self, first: Vector, second: Vector) -> float:
        """The largest difference of a constant, in units of `lengths`."""
        longer = np.maximum(self.lengths(first), self.lengths(second))
        return float((abs(first - second) / longer)[: len(self.names)].max(initial=0))

    def are_apart(self, first: Vector, second: Vector) -> bool:
        """Whether two values of θ are far enough apart to lie in different basins."""
        return not self.distance(first, second) <= _SAME_BASIN

    def prior(self, values: Vector) -> tuple[Vector, Vector]:
        """The residuals of the priors, and their slopes."""
        means, deviations, inflations = np.reshape(self.priors, (-1, 3)).T
        slopes = np.r_[np.sqrt(inflations) / deviations, 1 / self.sizes[len(self.names) :]]
        return slopes * (values - np.r_[means, self.guesses]), slopes

    def _chart(self, values: np.ndarray, signs: Vector | None = None) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            logarithms = np.sign(values if signs is None else signs) * np.log(abs(values))
        return np.where(self.keeps_sign, logarithms, np.arcsinh(values / self.sizes))

    def _from_chart(self, chart: Vector, signs: Vector) -> Vector:
        signs = np.sign(signs)
        with np.errstate(over="ignore"):
            return np.where(
                self.keeps_sign, signs * np.exp(signs * chart), self.sizes * np.sinh(chart)
            )
