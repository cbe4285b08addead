"""The one score by which trials are compared. Lower is better.

    score = K log(1 + χ² / (K τ)) + price × complexity

χ² is the misfit beyond that of the closest trial. Where that leaves only noise, τ is 1, and slight
differences count as in the extended BIC (Chen and Chen, 2008). What a law or a simulation gets
wrong does not average out as noise does, so it is taken to hold only K independent numbers. That
sets τ, as in quasi-likelihood (Wedderburn, 1974), and makes large misfits count by their logarithm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

# Shares of the field's change.
RESOLUTION = 6e-4  # a smaller part of F is not worth a term
DISCRETISATION = 3e-3  # what simulations commonly miss of their own law
COARSE = 2e-2  # what a simulation may miss whose grid shows in its law
NEARLY_RIGHT = 0.1  # beyond it, no small change makes a law right

INDEPENDENT = 48
"""K in the score: how many independent numbers a law's or a simulation's error holds."""

RIVAL = 9.0
"""The difference of scores within which a law is a rival: odds of about 1 in 100."""


@dataclass(frozen=True)
class Evidence:
    """The figures of a fit from which its score is computed.

    Attributes:
        deviance: −2 log likelihood of `count` samples, in the user's units.
        signal: the χ² that leaving out all of F would cost.
        unexplained: the share of the change that it misses, beyond noise.
        price: the score of a unit of complexity, which is about one elementary term.
        noise: as a share of the field; 0 if the states are exact, so that `deviance` is rounding.
        flaw: why the law cannot win, however well it fits; empty if it can.
    """

    deviance: float
    count: int
    signal: float
    unexplained: float
    complexity: float
    price: float
    noise: float = 1.0
    resolution: float = RESOLUTION
    flaw: str = ""


def price(count: int, candidates: int) -> float:
    """The extended BIC's penalty for a term picked from `candidates`, on `count` samples."""
    return math.log(count) + 2 * math.log(candidates + 1)


def dispersion(share: float, signal: float) -> float:
    """τ in the score, if a misfit below this share of the change does not count."""
    return 1 + share**2 * signal / INDEPENDENT


def penalty(misfit: float, tau: float) -> float:
    """The score of a χ², which is negative if it is less than chance would give."""
    return misfit / tau if misfit < 0 else INDEPENDENT * math.log1p(misfit / tau / INDEPENDENT)


def scores(trials: Sequence[Evidence]) -> list[float]:
    """The score of each trial of one objective.

    Trials that have other samples than the closest one compare by their unexplained shares.
    """
    sound = [one for one in trials if not one.flaw] or trials
    exact = not all(one.noise for one in sound)

    def unexplained(one: Evidence) -> float:
        """The share missed. If any basis is exact, another's noise counts as misfit too."""
        return max(one.unexplained, one.noise * exact)

    closest = min(sound, key=unexplained)
    if not exact:
        closest = min((e for e in sound if e.count == closest.count), key=lambda e: e.deviance)
    tau = dispersion(math.hypot(closest.resolution, unexplained(closest)), closest.signal)

    def misfit(one: Evidence) -> float:
        if exact or one.count != closest.count:
            return max(unexplained(one) ** 2 - unexplained(closest) ** 2, 0) * closest.signal
        log_ratio = (one.deviance - closest.deviance) / one.count
        return one.count * math.expm1(min(log_ratio, INDEPENDENT))

    return [penalty(misfit(one), tau) + closest.price * one.complexity for one in trials]
