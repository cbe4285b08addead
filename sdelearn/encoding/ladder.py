"""The held-out error of a choice of bases as their order climbs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch

from sdelearn.encoding.edges import noise_levels
from sdelearn.encoding.encoder import Encoder
from sdelearn.encoding.regression import CLEAN_ERROR, Fit
from sdelearn.spectral import Basis, Samples, Space

_ORDERS = (9, 11, 15, 19, 23, 31, 39, 47, 63, 79, 95, 127, 159, 191, 255, 319, 383, 511)
_STRETCH_STEP = 2**0.25
_MOST_SCATTERED_MODES = 600


@dataclass(frozen=True)
class Candidate:
    """A basis for one axis, with the frame that lays it over the window.

    Attributes:
        weight: what a mode of it counts for, against those of other candidates.
        highest: the highest order that the samples along the axis support.
        forced: the order that the user asks for.
    """

    basis: Basis
    log_scale: float
    shift: float
    highest: int
    weight: float = 1.0
    forced: int | None = None

    def at(self, order: int) -> Basis:
        # An even order ends on a whole pair of sine and cosine.
        order += order % 2 if self.basis.periodic else 0
        return self.basis.with_order(min(order, self.highest, self.basis.max_order))


@dataclass(frozen=True)
class Rung:
    """
    Attributes:
        error: the relative error on held-out samples, their noise included.
        load: parameters fitted per sample.
    """

    encoder: Encoder
    error: float
    load: float


@dataclass(frozen=True)
class Ladder:
    candidates: tuple[Candidate, ...]
    rungs: tuple[Rung, ...]

    @property
    def floor(self) -> float:
        return min(rung.error for rung in self.rungs)

    @property
    def sufficient(self) -> Rung:
        """The first rung that leaves out less than noise puts in."""
        best = min(self.rungs, key=lambda rung: rung.error)
        enough = max(CLEAN_ERROR, best.error * math.sqrt(1 + 0.1 * best.load))
        return next(rung for rung in self.rungs if rung.error <= enough)

    @property
    def still_falling(self) -> bool:
        errors = [rung.error for rung in self.rungs]
        return errors[-1] > CLEAN_ERROR and (len(errors) < 2 or errors[-1] < 0.8 * errors[-2])


def climb(candidates: Sequence[Candidate], samples: Samples, most_modes: float = 1e9) -> Ladder:
    """Raise all orders together until the error is negligible, or is the noise."""
    if samples.points.scattered:
        most_modes = min(most_modes, _MOST_SCATTERED_MODES)
    power = samples.values.square().flatten(2).nanmean(-1).sum(1).clamp(min=1e-300)
    noise = float((noise_levels(samples).square().sum(1) / power).mean().sqrt())
    encoder = Encoder(
        Space(tuple(candidate.at(0) for candidate in candidates)),
        tuple(candidate.log_scale for candidate in candidates),
        tuple(candidate.shift for candidate in candidates),
        (1.0,) * len(candidates),
    )
    lowest = (3, 5, 7) if len(candidates) > 1 or candidates[0].highest < 15 else ()
    rungs: list[Rung] = []
    for order in (*lowest, *_ORDERS):
        bases = tuple(candidate.at(order) for candidate in candidates)
        if rungs and (
            bases == encoder.space.bases or math.prod(b.size for b in bases) > most_modes
        ):
            break
        rungs.append(tune_stretch(replace(encoder, space=Space(bases)), samples))
        encoder, errors = rungs[-1].encoder, [rung.error for rung in rungs]
        stalled = len(errors) > 2 and min(errors[-2:]) > 0.98 * min(errors[:-2])
        if errors[-1] <= CLEAN_ERROR or (stalled and min(errors) < min(2 * noise, 0.7)):
            break
    return Ladder(tuple(candidates), tuple(rungs))


def tune_stretch(encoder: Encoder, samples: Samples, steps: int = 2) -> Rung:
    """Walk the stretch of each unbounded axis for as long as the error falls markedly."""
    best = measure(encoder, samples)
    for axis in (axis for axis, basis in enumerate(encoder.space.bases) if basis.scales):
        for factor in (_STRETCH_STEP, 1 / _STRETCH_STEP):
            start = best
            for _ in range(steps if best.error > CLEAN_ERROR else 0):
                stretch = list(best.encoder.stretch)
                stretch[axis] *= factor
                trial = measure(replace(encoder, stretch=tuple(stretch)), samples)
                if trial.error > best.error * (1 - min(0.1, 0.2 * best.load)):
                    break
                best = trial
            if best is not start:
                break
    return best


def measure(encoder: Encoder, samples: Samples) -> Rung:
    fit = encoder.fit(samples, rounds=2)
    return Rung(encoder, pooled_error(fit), float((fit.freedom / fit.count).mean()))


def pooled_error(fit: Fit) -> float:
    """The r.m.s. held-out error, in which a snapshot that has all but died away counts less."""
    energy = fit.energy.sum(1) / fit.count.sum(1)
    weights = torch.minimum(energy, 0.1 * energy.max()) + 1e-300
    return float(((weights * fit.held_out_error.square()).sum() / weights.sum()).sqrt())
