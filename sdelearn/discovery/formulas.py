"""Simple formulas that match a learned function to within its errors."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import minimize_scalar

from sdelearn.discovery.score import DISCRETISATION, RIVAL
from sdelearn.dynamics.equation.unknowns import LearnedFunction

_POINTS = 160  # at which a formula is compared with the function
_EXACT = 0.05  # of a standard error: a closer match than this earns nothing more
_ROUND = 1 / 12  # a constant is rounded only if it is known better than this; else chance suffices
_MARGIN = 0.1  # the share of the range that the second attempt leaves out at each end
_MATCH = 2.0  # the root-mean-square distance in standard errors, up to which a formula matches


@dataclass(frozen=True)
class ClosedForm:
    """A sum of pieces, each with a constant of its own.

    Attributes:
        pieces: texts in {x}, and in {k} for a constant inside them.
        inner: the value of that constant, unless it is a round number and written out.
    """

    pieces: tuple[str, ...]
    inner: float | None = None


@dataclass(frozen=True)
class _Family:
    pieces: dict[str, Callable[[np.ndarray, float], np.ndarray]]
    trials: np.ndarray


def closed_form(function: LearnedFunction) -> ClosedForm | None:
    """A simple formula that matches a learned function, if there is one.

    It holds over the whole range, or else away from the ends, where a series may follow the noise.
    """
    return _closed_form(function, 0.0) or _closed_form(function, _MARGIN)


def _closed_form(function: LearnedFunction, margin: float) -> ClosedForm | None:
    """The matching formula with the fewest constants; a seven times closer match is worth one.

    An inner constant is rounded only after the choice, which therefore does not depend on units.
    """
    low, high = function.range
    x = low + (high - low) * (margin + (1 - 2 * margin) * (np.arange(_POINTS) + 0.5) / _POINTS)
    values = function(x)
    weights = 1 / np.hypot(
        function.stderr(x), DISCRETISATION * np.sqrt(np.mean(values**2)) + 1e-300
    )
    plain = {"1": np.ones_like(x), "{x}": x, "{x}**2": x**2}
    found: dict[ClosedForm, float] = {}
    for family in _families(low, high):
        for pieces in _choices(family, plain):

            def distance(
                k: float, pieces: tuple[str, ...] = pieces, family: _Family = family
            ) -> float:
                columns = [plain[p] if p in plain else family.pieces[p](x, k) for p in pieces]
                design = np.transpose(columns) * weights[:, None]
                basis = np.linalg.qr(design / (np.linalg.norm(design, axis=0) + 1e-300))[0]
                left = weights * values - basis @ (basis.T @ (weights * values))
                return float(np.sqrt(np.mean(left**2)))

            inner = _closest(distance, family.trials)
            if (least := distance(inner)) > _MATCH:
                continue
            form = ClosedForm(pieces, inner if family.pieces else None)
            for text, number in _round_numbers(inner, len(family.pieces) > 1):
                # Twelve independent errors are about what a function has.
                own, beside = (12 * (distance(k) ** 2 - least**2) for k in (number, inner + _ROUND))
                if own < RIVAL * min(1, least**2 + _EXACT**2) < beside:
                    form = ClosedForm(tuple(piece.replace("{k}", text) for piece in pieces))
            found[form] = len(pieces) + bool(family.pieces) + math.log(least + _EXACT) / 2
    return min(found, key=found.__getitem__, default=None)


def _families(low: float, high: float) -> Iterator[_Family]:
    # Each family has a grid of trial values for its inner constant, which `_closest` refines.
    span = high - low
    yield _Family({}, np.zeros(1))
    waves = {"sin({k}*{x})": lambda x, k: np.sin(k * x), "cos({k}*{x})": lambda x, k: np.cos(k * x)}
    yield _Family(waves, np.arange(1, 50, 0.5) / span)
    if max(abs(low), abs(high)) < 20 * span:
        yield _Family(
            {"exp({k}*{x})": lambda x, k: np.exp(k * x)}, np.arange(-11.75, 12, 0.5) / span
        )
    if low > -0.02 * span:
        yield _Family(
            {"{x}**({k})": lambda x, k: x.clip(1e-9 * span) ** k}, np.arange(-3.125, 6, 0.25)
        )
        trials = high * np.logspace(-1.5, 1, 16)
        yield _Family({"{x}/({k} + {x})": lambda x, k: x / (k + x)}, trials)
        yield _Family({"{x}**2/({k} + {x}**2)": lambda x, k: x**2 / (k + x**2)}, trials**2)


def _choices(family: _Family, plain: dict[str, np.ndarray]) -> Iterator[tuple[str, ...]]:
    """The sets of pieces to try: polynomials, or a family's own, alone or with 1 or x."""
    if not family.pieces:
        yield from (pieces for count in (1, 2, 3) for pieces in combinations(plain, count))
    for count in range(1, len(family.pieces) + 1):
        for own in combinations(family.pieces, count):
            yield from (own, ("1", *own), ("{x}", *own))


def _closest(distance: Callable[[float], float], trials: np.ndarray) -> float:
    best = int(np.argmin([distance(trial) for trial in trials]))
    if len(trials) == 1:
        return float(trials[0])
    bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    return float(
        minimize_scalar(
            distance, bounds=bounds, options={"xatol": 1e-6 * (bounds[1] - bounds[0])}
        ).x
    )


def _round_numbers(value: float, wave: bool) -> Iterator[tuple[str, float]]:
    """The nearest multiple of 1/2, and for a wave that of π/4, each as text and value; never 0."""
    if halves := round(2 * value):
        yield f"{halves / 2:g}", halves / 2
    if wave and (quarters := round(4 * value / math.pi)):
        yield f"({quarters / 4:g}*pi)", quarters * math.pi / 4
