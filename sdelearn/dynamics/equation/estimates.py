"""A law's constants with their errors and units."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from sdelearn.dynamics.equation.levels import about_levels
from sdelearn.observations.types import Labels
from sdelearn.symbolic.dimensions import dimensions
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.printing import as_sympy, as_text
from sdelearn.symbolic.terms import Factor, Law, Summand, Term

if TYPE_CHECKING:
    from pandas import DataFrame

NORMAL_95 = 1.959964  # half-width of a normal 95% interval, in standard deviations
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_SYMBOLS = {"seconds": "s", "minutes": "min", "hours": "h", "days": "day"}
_MOST_DIGITS = 9  # bounds the significant digits of a printed value
_INFLATED = 100  # variance inflation factor above which a constant may be confounded


@dataclass(frozen=True)
class Estimate:
    """A fitted constant with its error. `stderr` is None unless it was fitted by likelihood.

    Attributes:
        confounded: whether the data fix it only in combination with other constants.
        freedom: the degrees of freedom of `stderr`, which few or correlated samples make small.
        printed: False for one of a long family, such as a gain for each frame.
        limits: the interval that its profile gives, if it has been profiled.
        derived: whether it is a formula of the others.
    """

    name: str
    value: float
    stderr: float | None
    unit: str
    named: bool = True
    bounds: tuple[float, float] = (-math.inf, math.inf)
    confounded: bool = False
    freedom: float = math.inf
    printed: bool = True
    limits: tuple[float, float] | None = None
    derived: bool = False

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval, clipped to the bounds."""
        low, high = self.limits or (self.value - self.reach, self.value + self.reach)
        return max(low, self.bounds[0]), min(high, self.bounds[1])

    @property
    def reach(self) -> float:
        """The half-width of the 95% interval from `stderr` and Student's t."""
        return float(stdtrit(self.freedom, 0.975)) * (self.stderr or 0)

    def __str__(self) -> str:
        if self.limits is None:
            return self._with_error()
        low, high = self.interval
        digits = 2 + math.log10(max(abs(self.value) / ((high - low) or math.inf), 1))
        ends = (f"{float(f'{end:.{math.ceil(digits)}g}'):.9g}" for end in (low, high))
        return f"{self._with_error()} (95%: {' to '.join(ends)})"

    def _with_error(self) -> str:
        """The value ± its error, which has one significant digit, or two from 10 to 29."""
        left = f"{self.name} =" if self.named else f"Constant of {self.name}:"
        if not self.stderr:
            return f"{left} {self.value:.5g} {self.unit}".strip()
        if self.confounded and self.stderr > 3 * abs(self.value):
            return f"{left} {self.value:.2g} ± {self.stderr:.1g} {self.unit}".strip()
        error = max(self.stderr, abs(self.value) * 10.0**-_MOST_DIGITS)
        last = math.floor(math.log10(error / 2.95))
        size = math.floor(math.log10(max(abs(round(self.value, -last)), error) * (1 + 1e-12)))
        power = size if not -4 <= size < 5 else 0
        middle, spread = (
            f"{round(number, -last) / 10.0**power + 0.0:.{max(power - last, 0)}f}"
            for number in (self.value, error)
        )
        text = f"({middle} ± {spread})e{power}" if power else f"{middle} ± {spread}"
        return f"{left} {text} {self.unit}".strip()


@dataclass(frozen=True, eq=False)
class LikelihoodProfile:
    """The profile likelihood of one constant, with the others refitted.

    Attributes:
        values: ascending. Most are interpolated between those that were fitted.
        deviance: the rise of the profile over its minimum.
        threshold: the rise at which the 95% interval ends.
    """

    name: str
    values: np.ndarray
    deviance: np.ndarray
    threshold: float


def as_table(estimates: Sequence[Estimate]) -> "DataFrame":
    import pandas as pd

    rows = [(e.value, e.stderr, *e.interval, e.unit) for e in estimates]
    columns = ["value", "stderr", "low", "high", "unit"]
    return pd.DataFrame(rows, [e.name for e in estimates], columns)


def correlation_of(covariance: np.ndarray) -> np.ndarray:
    """The correlation matrix; a constant of zero variance is uncorrelated with the others."""
    errors = np.sqrt(covariance.diagonal().clip(0))
    errors = np.where(errors > 0, errors, np.inf)
    correlation = (covariance / errors / errors[:, None]).clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)


def list_estimates(
    law: Law, values: Sequence[float], covariance: np.ndarray | None, labels: Labels, names: Names
) -> tuple[Estimate, ...]:
    """An `Estimate` per constant, named by its term if it has no name of its own."""
    bounds = {name: (low, high) for name, low, high in law.bounds}
    loose = [] if covariance is None else confounded(law, values, covariance)
    units, found = _units(law, labels), []
    for number in _constants(law):
        summand, name = law.summands[number], law.summands[number].name
        if not name:
            side = f"{names.left_side(summand.terms[0].target)}: " * (len(names.fields) > 1)
            name = side + (summand.text or as_text(as_sympy(summand.terms, names)))
        error = None if covariance is None else math.sqrt(max(covariance[number, number], 0))
        own = Estimate(name, values[number], error, units[number], bool(summand.name))
        found.append(replace(own, bounds=bounds.get(name, own.bounds), confounded=number in loose))
    return tuple(found)


def own_covariance(law: Law, covariance: np.ndarray | None) -> np.ndarray | None:
    """The block of the summands' covariance that belongs to `list_estimates`."""
    return None if covariance is None else covariance[np.ix_(*[_constants(law)] * 2)]


def describe_doubts(
    terms: Sequence[Term],
    rivals: Sequence[Summand],
    better: bool,
    estimates: Sequence[Estimate],
    names: Names,
    levels: Sequence[float],
) -> tuple[str, ...]:
    """The rival laws and the confounded constants, each with what would settle the matter.

    Args:
        better: whether the rivals have a term that the data demand.
    """
    sentences, count = [], len(names.fields) + len(names.second_order)
    for rival in rivals:
        sides = [
            f"{names.left_side(number)} = "
            + as_text(as_sympy((t for t in rival.terms if t.target == number), names))
            for number in range(count)
            if number not in names.second_order
        ]
        law, remedy = about_levels("; ".join(sides), names, levels), _remedy(terms, rival.terms)
        sentences.append(
            f"A further term fits better: {law}."
            if better
            else f"About as good: {law}. {remedy} would tell them apart."
        )
    if listed := ", ".join(one.name for one in estimates if one.confounded):
        sentences.append(
            f"The data fix {listed} only in combination with other constants. Give one of them "
            "a value, or add runs from other initial states."
        )
    return tuple(sentences)


def describe_combinations(combinations: Sequence[Estimate]) -> list[str]:
    """A sentence that lists the combinations of constants which the data determine.

    Those with large errors get no value, since rounded powers hold only near the estimates.
    """
    texts = [str(e) if (e.stderr or 0) < abs(e.value) / 2 else e.name for e in combinations]
    return [f"They do fix {'; '.join(texts)}."] * bool(texts)


def describe_valueless(names: Sequence[str]) -> list[str]:
    return [
        f"{name} has no finite value and slope at these constants, so it is left out. Check "
        "--model.derived."
        for name in names
    ]


def _constants(law: Law) -> list[int]:
    """Indices of the summands that are not coefficients of learned functions."""
    coefficients = {n for function in law.functions for n in law.columns(function)}
    return [n for n in range(len(law.summands)) if n not in coefficients]


def _remedy(own: Sequence[Term], other: Sequence[Term]) -> str:
    """The data that would tell two laws apart, judged by the terms that they do not share."""
    first, second = ({term.factors for term in terms} for terms in (own, other))
    traits = {
        "larger and smaller amplitudes": lambda factors: sum(f.is_local for f in factors),
        "features in other places": lambda factors: sum(not f.is_local for f in factors),
        "finer and coarser features": lambda factors: sum(len(f.along) for f in factors),
    }
    if first - second and second - first:
        for remedy, trait in traits.items():
            if set(map(trait, first - second)) != set(map(trait, second - first)):
                return f"Runs with {remedy}"
    return "More samples or less noise"


def quantities_of(labels: Labels) -> list[str]:
    return [*labels.fields, *labels.axes, labels.time, *labels.inputs]


def unit_powers(law: Law, labels: Labels) -> list[np.ndarray]:
    """The powers of `quantities_of` in the unit of each summand's constant; NaN if undetermined."""
    quantities = quantities_of(labels)
    one = dict(zip(quantities, np.eye(len(quantities)), strict=True))
    fields = [one[name] for name in labels.fields]
    fields += [fields[n] - one[labels.time] for n in law.second_order]

    def measure(factor: Factor) -> np.ndarray:
        along = sum((one[labels.axes[axis]] for axis in factor.along), 0 * fields[0])
        match factor.kind:
            case "coordinate" | "centroid":
                return along
            case "time":
                return one[labels.time]
            case "input":
                return one[labels.inputs[factor.field]] - along
            case "mass":
                return fields[factor.field] + sum(one[name] for name in labels.axes)
        order = 2 * sum(term.weight.real for term in factor.exponent)
        return fields[factor.field] - along - order * one[labels.axes[0]]

    summands = [replace(s, name=s.name or str(n)) for n, s in enumerate(law.summands)]
    rates = [field - one[labels.time] for field in fields]
    found = dimensions(replace(law, summands=tuple(summands)), measure, rates)
    return [found.get(summand.name, np.nan * fields[0]).round(6) for summand in summands]


def _units(law: Law, labels: Labels) -> list[str]:
    """The unit of each summand's constant; empty where the law or the data leave it open."""
    each = (zip(quantities_of(labels), own, strict=True) for own in unit_powers(law, labels))
    return [unit_text(dict(own), labels) for own in each]


def unit_text(powers: dict[str, float], labels: Labels) -> str:
    if any(power % 1 or (power and name not in labels.units) for name, power in powers.items()):
        return ""
    units: Counter[str] = Counter()
    for name, power in powers.items():
        unit = labels.units.get(name, "")
        units[_SYMBOLS.get(unit, unit)] += int(power)

    def product(sign: int) -> list[str]:
        return [
            (unit if unit.isalpha() else f"({unit})")
            + str(sign * power).translate(_SUPERSCRIPTS) * (sign * power > 1)
            for unit, power in units.items()
            if sign * power > 0
        ]

    above, below = " ".join(product(1)), product(-1)
    if not below:
        lone = [unit for unit, power in units.items() if power]
        return lone[0] if [units[unit] for unit in lone] == [1] else above
    return f"{above or 1}/" + (below[0] if len(below) == 1 else f"({' '.join(below)})")


def confounded(law: Law, values: Sequence[float], covariance: np.ndarray) -> list[int]:
    return confounded_among(_constants(law), values, covariance)


def confounded_among(
    constants: Sequence[int], values: Sequence[float], covariance: np.ndarray
) -> list[int]:
    """Indices of the constants that the data determine only in combination with others.

    Such a constant may be off by half, though it would be known ten times better with the others
    fixed. Constants almost perfectly correlated with it are included, whatever their own errors.
    """
    errors = np.sqrt(covariance.diagonal())
    if len(values) < 2 or not errors.all():
        return []
    correlation = covariance / np.outer(errors, errors)
    inflation = np.linalg.pinv(correlation, rcond=1e-14).diagonal()
    loose = NORMAL_95 * errors[: len(values)] > np.abs(values) / 2
    found = [n for n in constants if loose[n] and inflation[n] > _INFLATED]
    return [n for n in constants if (1 - correlation[n, found] ** 2 < 1 / _INFLATED).any()]
