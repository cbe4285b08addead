"""Profile likelihood intervals (Bates and Watts, 1988; Raue and others, 2009).

A constant is walked away from its estimate while the others are fitted anew. The rise of the
deviance is scaled so that a linear model gets its linear interval, with all that this allows for:
correlated residuals, few readings and a misfit.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator

from sdelearn import deadline
from sdelearn.discretisation.refinement import refine
from sdelearn.dynamics.equation.estimates import LikelihoodProfile
from sdelearn.errors import DivergenceError
from sdelearn.estimation.estimate import minimise
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.inference.constrained import ConstrainedMisfit
from sdelearn.inference.derived import Derived

_MOST_POINTS = 20  # fits on each side of a profile
_MOST_FAILURES = 6  # failed fits after which a side is given up
_LEAP = 9  # rise, in thresholds, that suggests a step out of the valley
_MOST_STEPS = 12  # Gauss–Newton steps of each fit
_DECADE = math.log(10)
_FAR = 2 * _DECADE  # distance from estimate and natural size past which a flat profile is open
_NEAR = 0.5  # distance in the chart within which the fit's own mesh is used
_ROUGH = 0.1  # error of the rise, in thresholds, that a mesh may cause
_DRAWN = 20  # points of the returned curve on each side


@dataclass(frozen=True)
class Reparametrisation:
    """The variable that a profile steps in: asinh(value / size), or the log if it has a `sign`."""

    size: float
    sign: float = 0.0

    def of(self, value: float) -> float:
        if not self.sign:
            return math.asinh(value / self.size)
        inside = value * self.sign > 0
        return self.sign * (math.log(abs(value) / self.size) if inside else -math.inf)

    def value(self, place: float) -> float:
        return self.size * (
            self.sign * math.exp(self.sign * place) if self.sign else math.sinh(place)
        )

    def slope(self, value: float) -> float:
        return abs(value) if self.sign else math.hypot(value, self.size)


@dataclass(frozen=True, eq=False)
class Target:
    """A constant to profile.

    Attributes:
        reach: the half-width of its linear interval.
        quantile: that reach over the standard error.
        inflation: its variance, over that which the deviance's curvature gives.
        ends: the bounds on its value.
    """

    formula: Derived
    reach: float
    quantile: float
    inflation: float
    chart: Reparametrisation
    ends: tuple[float, float]

    def rise(self, misfit: Misfit, best: Misfit, gain: float = 0.0) -> float:
        """The rise in deviance over its threshold, from the sums of squares as in an F test."""
        priors = (
            misfit.deviance - misfit.residuals.deviance - best.deviance + best.residuals.deviance
        )
        count = int(best.problem.used.sum())
        logarithm = (misfit.residuals.deviance - best.residuals.deviance - gain) / count
        return (count * math.expm1(min(logarithm, 50)) + priors) / self.inflation / self.quantile**2


@dataclass(frozen=True, eq=False)
class Profiled:
    """A profile likelihood with its 95% limits.

    Attributes:
        whole: False if a side is open only because it could not be followed.
        better: a value at which the fit is clearly better than at the estimate, if one was met.
    """

    profile: LikelihoodProfile
    limits: tuple[float, float]
    whole: bool
    better: float | None


def profile(best: Misfit, target: Target, work: float) -> Profiled:
    """The profile likelihood of one constant. Each side may take half of the `work`."""
    value, gradient = target.formula.linearised(best.problem.unknowns.names, best.values)
    errors = np.sqrt(best.quadratic.covariance(range(len(gradient))).diagonal())
    pivot = int(np.argmax(abs(gradient) * errors))
    start = ConstrainedMisfit(
        best, target.formula, pivot, 0.01 * target.inflation * target.quantile**2
    )
    sides = [_Side(target, start, best, sign) for sign in (-1, 1)]
    for side in sides:
        with deadline.budget(work / 2), suppress(deadline.OutOfTimeError):
            side.walk()
    (below, lower), (above, upper) = (side.curve() for side in sides)
    values, rises = np.r_[below[::-1], value, above], np.r_[lower[::-1], 0, upper]
    least, better = min(side.lowest for side in sides)
    return Profiled(
        LikelihoodProfile(
            target.formula.name, values, target.quantile**2 * rises, target.quantile**2
        ),
        (float(sides[0].limit), float(sides[1].limit)),
        all(side.finished for side in sides),
        better if least < -1 / target.quantile**2 else None,
    )


@dataclass(eq=False)
class _Side:
    """The walk along one side of a profile.

    Attributes:
        inner: the outermost point within the interval, from which the next is reached.
        best: the estimate, on the mesh of that point.
        roots: √(rise / threshold) by distance in the chart; the interval ends at 1.
        lowest: the least rise, and its value.
    """

    target: Target
    inner: ConstrainedMisfit
    best: Misfit
    sign: int
    roots: dict[float, float] = field(default_factory=lambda: {0.0: 0.0})
    finished: bool = False
    lowest: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        chart, self.end = self.target.chart, self.target.ends[self.sign > 0]
        self.origin = chart.of(self.inner.value)
        self.room = (1 - 1e-4) * self.sign * (chart.of(self.end) - self.origin)

    def walk(self) -> None:
        linear = self.target.reach / self.target.chart.slope(self.inner.value)
        # The first step goes about half way to the end of the linear interval.
        distance, failures = min(0.55 * linear, 1, self.room), 0
        self.finished = not self.room > 1e-3 * distance
        for _ in range(_MOST_POINTS):
            if self.finished or failures == _MOST_FAILURES:
                return
            deadline.check()
            try:
                self._visit(distance)
                distance = self._next()
            except DivergenceError:
                distance, failures = (2 * self._inside + distance) / 3, failures + 1

    @property
    def limit(self) -> float:
        return self._value(self._crossing()) if self._outside < math.inf else self.end

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Values and rises, interpolated between the points that were fitted."""
        if len(self.roots) < 2:
            return np.empty(0), np.empty(0)
        last = min(
            max(self.roots), 1.3 * self._crossing() if self._outside < math.inf else math.inf
        )
        distances = np.linspace(0, last, _DRAWN + 1)[1:]
        return np.array([*map(self._value, distances)]), self._spline()(distances) ** 2

    @property
    def _outside(self) -> float:
        return min((d for d, root in self.roots.items() if root >= 1), default=math.inf)

    @property
    def _inside(self) -> float:
        return max(d for d in self.roots if d < self._outside)

    def _value(self, distance: float) -> float:
        return self.target.chart.value(self.origin + self.sign * distance)

    def _spline(self) -> PchipInterpolator:
        return PchipInterpolator(*np.transpose(sorted(self.roots.items())))

    def _crossing(self) -> float:
        return float(min(self._spline().solve(1, extrapolate=False), default=self._outside))

    def _next(self) -> float:
        """The next distance: by secants until the limit is bracketed, then by interpolation."""
        inside, outside, roots = self._inside, self._outside, self.roots
        if outside < math.inf:
            width, close = outside - inside, min(1 - roots[inside], roots[outside] - 1)
            self.finished = close < 0.1 * min(1, 0.5 / width) or width < 0.02 * min(outside, 1)
            return min(max(self._crossing(), inside + width / 10), outside - width / 10)
        before = max(d for d in roots if d < inside)
        slope = (roots[inside] - roots[before]) / (inside - before)
        needed = (1.05 - roots[inside]) / slope if slope > 0 else math.inf
        far = min(inside, self.sign * self.origin + inside) > _FAR
        self.finished = inside >= self.room or (far and needed > 2 * _FAR)
        return min(inside + min(needed, 2 * inside, 1.5 * _DECADE), self.room)

    def _visit(self, distance: float) -> None:
        """Fit at `distance` and record the rise.

        An unconverged fit beyond the threshold is rejected, as it would end the interval too soon.
        """
        target, inner, best = self.target, self.inner, self.best
        change = self.sign * (distance - self._inside) * target.chart.slope(inner.value)
        fit = minimise(inner.continued(self._value(distance), change), _MOST_STEPS)
        misfit = fit.objective.misfit
        if distance > _NEAR and target.rise(misfit, best) > _ROUGH:
            solved_on = partial(misfit.on, linearised=False)
            mesh, excess = refine(misfit.mesh, misfit, solved_on, self._mesh_error)
            if excess > 1:
                raise DivergenceError("No mesh is fine enough.")
            if mesh is not misfit.mesh:
                best = best.on(mesh, linearised=False)
                fit = minimise(replace(fit.objective, misfit=misfit.on(mesh)), _MOST_STEPS)
        gain = float(fit.step @ fit.objective.quadratic.curvature @ fit.step) * fit.converged
        rise = target.rise(fit.objective.misfit, best, gain)
        if rise >= 1 and not fit.converged:
            deadline.check()
            raise DivergenceError("The fit has not converged.")
        if rise > _LEAP and distance > 1.05 * self._inside:
            raise DivergenceError("It may have leapt out of the valley.")
        self.roots[distance] = math.sqrt(max(rise, 0))
        self.lowest = min(self.lowest, (rise, self._value(distance)))
        if rise < 1:
            self.inner, self.best = fit.objective, best

    def _mesh_error(self, coarse: Misfit, fine: Misfit) -> float:
        """The mesh's error in the rise over its tolerance, which widens far past the threshold."""
        rises = [self.target.rise(one, self.best) for one in (coarse, fine)]
        return abs(rises[0] - rises[1]) / max(_ROUGH, (min(rises) - 1) / 4)
