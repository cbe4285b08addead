"""The table of a fit's constants, fitted and derived, with their linear errors and their units."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdelearn.calibration.accuracy import SHARE, RefinedFit
from sdelearn.calibration.units import ConstantUnits
from sdelearn.dynamics.equation.estimates import Estimate, confounded_among
from sdelearn.errors import DivergenceError
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.inference.combinations import combinations
from sdelearn.inference.derived import Derived
from sdelearn.inference.errors import Errors, Regression

MOST_PRINTED = 8  # most constants of one family that are printed


@dataclass(frozen=True, eq=False)
class Constants:
    """A fit's constants with their errors: those of the solve, then those of the instrument.

    Attributes:
        refined: whether the fit has come to its end, so that noise in given readings is counted.
        widening: a factor on all errors, for a mesh that could not be made fine enough.
    """

    regression: Regression
    refined: bool = True
    widening: float = 1.0

    @staticmethod
    def of(refined: RefinedFit) -> "Constants":
        coarse = refined.fit.converged and 1 < refined.excess < math.inf
        widening = math.hypot(1, SHARE * refined.excess) if coarse else 1.0
        return Constants(refined.regression, widening=widening)

    @cached_property
    def errors(self) -> Errors:
        return self.regression.errors(self.refined).widened(self.widening)

    @cached_property
    def names(self) -> tuple[str, ...]:
        problem = self.regression.misfit.problem
        return (*problem.unknowns.names, *problem.instrument.names)

    @cached_property
    def values(self) -> np.ndarray:
        misfit = self.regression.misfit
        return np.r_[misfit.values[: len(misfit.constants)], misfit.readout]

    @cached_property
    def free(self) -> np.ndarray:
        """Indices of the constants that are fitted, and so have an error."""
        misfit = self.regression.misfit
        return np.flatnonzero(np.r_[[True] * len(misfit.constants), misfit.problem.instrument.free])

    @property
    def joint(self) -> np.ndarray:
        """Indices of the constants in the joint covariance."""
        return self.free[: len(self.errors.covariance)]

    @cached_property
    def fitted(self) -> tuple[Estimate, ...]:
        regression, errors, values = self.regression, self.errors, self.values
        misfit, size = regression.misfit, len(values)
        unknowns, instrument = misfit.problem.unknowns, misfit.problem.instrument
        count = len(unknowns.names)
        bounds = np.c_[unknowns.bounds[:, :count], instrument.bounds]
        stderr, freedom, loose = np.zeros(size), np.full(size, math.inf), np.zeros(size, bool)
        stderr[self.free], freedom[self.free] = errors.stderr, errors.freedom
        loose[confounded_among(range(count), values[self.joint].tolist(), errors.covariance)] = True
        loose[self.joint[regression.is_undetermined]] = True
        # With clean data, rounding alone would give such a constant a small error.
        lengths = unknowns.lengths(misfit.values)[:count]
        stderr[:count] = np.maximum(stderr[:count], lengths * regression.is_undetermined[:count])
        loose[:count] |= stderr[:count] > 10 * lengths
        stems = [name.partition("[")[0] for name in self.names]
        sizes, free = Counter(stems), np.isin(np.arange(size), self.free)
        return tuple(
            Estimate(
                self.names[n],
                float(values[n]),
                float(stderr[n]),
                self._units.of(stem),
                bounds=(float(bounds[0, n]), float(bounds[1, n])),
                confounded=bool(loose[n]),
                freedom=float(freedom[n]),
                printed=bool(sizes[stem] <= MOST_PRINTED and free[n]),
            )
            for n, stem in enumerate(stems)
        )

    def derived(self, formula: Derived) -> tuple[Estimate, Errors] | None:
        """A derived constant with its errors, by the delta method; None if it has no value."""
        value, gradient = formula.linearised(self.names, self.values)
        if math.isnan(value):
            return None
        errors = self.regression.errors_of(gradient[None, self.joint], self.refined)
        errors = errors.widened(self.widening)
        # Constants outside the joint covariance have no known correlation, so assume the worst.
        apart = self.free[len(self.joint) :]
        stderr = errors.stderr[0] + abs(gradient[apart]) @ self.errors.stderr[len(self.joint) :]
        unit = self._units.derived(formula)
        estimate = Estimate(formula.name, value, float(stderr), unit, derived=True)
        return replace(estimate, freedom=float(errors.freedom[0])), errors

    def combinations(self, loose: Sequence[int]) -> list[Estimate]:
        """The combinations of the `loose` constants that the data do determine."""
        misfit, own = self.regression.misfit, list(loose)

        def is_straight(change: np.ndarray) -> bool:
            shares = change / self.values[own]
            shares = shares / abs(shares).max() / 2
            straight, bent = (_deviance(misfit, own, f) for f in (1 + shares, np.exp(shares)))
            return straight + 1 < bent  # ratios are fixed along both

        lengths = self.regression.lengths[own]
        covariance = self.regression.inverse[np.ix_(own, own)] / np.outer(lengths, lengths)
        found = combinations(
            [self.names[n] for n in own], self.values[own], covariance, is_straight
        )
        return [one[0] for one in map(self.derived, found) if one]

    @cached_property
    def _units(self) -> ConstantUnits:
        return ConstantUnits(self.regression.misfit.problem.experiment)


def _deviance(misfit: Misfit, constants: list[int], factors: np.ndarray) -> float:
    values = misfit.values.copy()
    values[constants] *= factors
    with suppress(DivergenceError):
        return Misfit(misfit.problem, misfit.mesh, values, misfit.readout, False).deviance
    return math.inf
