"""A law's constants with their errors and units."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdelearn.observations.types import Labels
from sdelearn.symbolic.printing import as_sympy, as_text
from sdelearn.symbolic.terms import Names, Summand, Term

NORMAL_95 = 1.959964
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_DIGITS = 9


@dataclass(frozen=True)
class Estimate:
    """`stderr` is None where the model was not fitted by likelihood."""

    name: str
    value: float
    stderr: float | None
    unit: str
    named: bool = True

    def __str__(self) -> str:
        """To the digits that the error supports: one of its own, or two from 10 to 29."""
        left = f"{self.name} =" if self.named else f"Constant of {self.name}:"
        if not self.stderr:
            return f"{left} {self.value:.5g} {self.unit}".strip()
        error = max(self.stderr, abs(self.value) * 10.0**-_MOST_DIGITS)
        last = math.floor(math.log10(error / 2.95))
        size = math.floor(math.log10(max(abs(self.value), error)))
        power = size if not -4 <= size < 5 else 0
        middle, spread = (
            f"{round(number, -last) / 10.0**power + 0.0:.{max(power - last, 0)}f}"
            for number in (self.value, error)
        )
        text = f"({middle} ± {spread})e{power}" if power else f"{middle} ± {spread}"
        return f"{left} {text} {self.unit}".strip()


def list_estimates(
    summands: Sequence[Summand],
    values: Sequence[float],
    covariance: np.ndarray | None,
    labels: Labels,
) -> tuple[Estimate, ...]:
    """Each goes by its name, or else by its term, after the left side if there are several."""
    names, found = Names.choose(labels.fields, labels.axes), []
    for number, (summand, value) in enumerate(zip(summands, values, strict=True)):
        side = f"{names.fields[summand.terms[0].target]}_t: " * (len(names.fields) > 1)
        name = summand.name or side + _text(summand.terms, names)
        error = None if covariance is None else math.sqrt(max(covariance[number, number], 0))
        found.append(Estimate(name, value, error, _unit(summand, labels), bool(summand.name)))
    return tuple(found)


def describe_doubts(
    terms: Sequence[Term],
    rivals: Sequence[Summand],
    estimates: Sequence[Estimate],
    covariance: np.ndarray | None,
    labels: Labels,
) -> tuple[str, ...]:
    """The rival laws and the confounded constants, each with what would settle the matter."""
    names, sentences = Names.choose(labels.fields, labels.axes), []
    for rival in rivals:
        sides = [
            f"{field}_t = {_text([t for t in rival.terms if t.target == number], names)}"
            for number, field in enumerate(names.fields)
        ]
        remedy = _remedy(terms, rival.terms)
        sentences.append(f"About as good: {'; '.join(sides)}. {remedy} would tell them apart.")
    loose = [] if covariance is None else confounded([e.value for e in estimates], covariance)
    if loose:
        listed = ", ".join(estimates[number].name for number in loose)
        sentences.append(
            f"The data fix {listed} only in combination with other constants. Give one of them "
            "a value, or add runs from other initial states."
        )
    return tuple(sentences)


def _text(terms: Sequence[Term], names: Names) -> str:
    import sympy

    return as_text(sympy.Add(*(as_sympy(term, names) for term in terms)))


def _remedy(own: Sequence[Term], other: Sequence[Term]) -> str:
    """What differs between the terms that only one of two laws has."""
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


def _unit(summand: Summand, labels: Labels) -> str:
    """That of the constant in front of it; empty where the data name too few units."""
    powers = _powers(summand.terms[0], labels)
    if any(power and name not in labels.units for name, power in powers.items()):
        return ""
    units: Counter[str] = Counter()
    for name, power in powers.items():
        units[labels.units.get(name, "")] += power

    def product(sign: int) -> list[str]:
        return [
            (unit if unit.isalpha() else f"({unit})")
            + str(sign * power).translate(_SUPERSCRIPTS) * (sign * power > 1)
            for unit, power in units.items()
            if sign * power > 0
        ]

    above, below = " ".join(product(1)), product(-1)
    if not below:
        return above
    return f"{above or 1}/" + (below[0] if len(below) == 1 else f"({' '.join(below)})")


def confounded(values: Sequence[float], covariance: np.ndarray) -> list[int]:
    """The constants that the data fix only in combination with others.

    Each may be off by half, though it would be known ten times better with the others held.
    """
    errors = np.sqrt(covariance.diagonal())
    if len(values) < 2 or not errors.all():
        return []
    inflation = np.linalg.pinv(covariance / np.outer(errors, errors), rcond=1e-14).diagonal()
    loose = NORMAL_95 * errors[: len(values)] > np.abs(values) / 2
    return [n for n in range(len(values)) if loose[n] and inflation[n] > 100]


def _powers(term: Term, labels: Labels) -> Counter[str]:
    """Of the user's quantities, in the unit of a rate over that of the term."""
    powers = Counter({labels.fields[term.target]: 1})
    powers[labels.time] -= 1
    for factor in term.factors:
        along = [labels.axes[axis] for axis in factor.along]
        field = labels.fields[factor.field]
        if factor.is_local:
            powers[field] -= 1
            powers.update(along)
        elif factor.kind == "mass":
            powers.subtract([field, *labels.axes])
        elif factor.kind == "abs":
            powers.update(_powers(factor.argument[0], labels))
            powers.update({labels.fields[0]: -1, labels.time: 1})
        else:
            powers.subtract([labels.time] if factor.kind == "time" else along)
    return powers
