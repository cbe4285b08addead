"""What a problem of the exam holds, and the random starts of those that are generated."""

import hashlib
import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path

import numpy as np

from sdelearn import atomic

FIELDS, AXES = "uv", "xyz"
_SPREAD = 1.3  # the factor by which a drawn constant or size of a grid may differ from the usual

Constant = Callable[[float], float]
"""From the usual value of a constant to the one that is drawn."""


@dataclass(frozen=True)
class Run:
    """
    Attributes:
        values: as (field, time, *axis).
        rate: u_t at the first time, for a law of second order.
    """

    t: np.ndarray
    axes: tuple[np.ndarray, ...]
    values: np.ndarray
    rate: np.ndarray | None = None

    def with_noise(self, level: float, seed: int = 0) -> "Run":
        """White noise, as a share of each field's standard deviation."""
        spread = self.values.std(tuple(range(1, self.values.ndim)), keepdims=True)
        draws = np.random.default_rng(seed).standard_normal(self.values.shape)
        return replace(self, values=self.values + level * spread * draws)


@dataclass(frozen=True)
class Data:
    """
    Attributes:
        test: a run from a new initial condition, or else the training run itself.
        error: the relative error of the solver that made `test`, where it is known.
        driven: for each end, whether a forecast is given its values.
    """

    train: Run
    test: Run
    error: float = 0.0
    driven: tuple[bool, ...] = ()


@dataclass(frozen=True)
class Problem(ABC):
    """`law` is the true equation of each field, as in "u_t = v_xx; v_t = -u_xx"."""

    law: str

    @abstractmethod
    def load(self, cache: Path) -> Data: ...


@dataclass(frozen=True)
class Generated(Problem):
    """
    Attributes:
        shape: the number of times, then that of the samples along each axis.
        ends: "periodic", or which of "value" and "derivative" is zero at the walls.
        starts: the mean of each field at the start, and how far it strays. The last field of a
            law of second order is the rate.
        waves: along each axis of a start.
        margin: in steps, from the outermost sample to a wall.
        seed: of the starts.
    """

    length: float
    duration: float
    shape: tuple[int, ...]
    ends: str = field(default="periodic", kw_only=True)
    starts: tuple[tuple[float, float], ...] = field(default=((0.0, 1.0),), kw_only=True)
    waves: int = field(default=5, kw_only=True)
    margin: float = field(default=0.5, kw_only=True)
    seed: int = field(default=0, kw_only=True)

    @abstractmethod
    def solve(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions along an axis, and values as (field, time, *axis)."""

    @abstractmethod
    def error(self, seed: int, values: np.ndarray) -> float:
        """The relative error of `values`, judged by a solve on another grid."""

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.duration, self.shape[0])

    def load(self, cache: Path) -> Data:
        path = cache / f"{hashlib.sha256(repr(self).encode()).hexdigest()[:12]}.npz"
        if not path.exists():
            (x, train), (_, test), content = self.solve(0), self.solve(1), io.BytesIO()
            np.savez(content, x=x, train=train, test=test, error=self.error(1, test))
            atomic.write(path, content.getvalue())
        stored = np.load(path)
        axes = (stored["x"],) * (len(self.shape) - 1)
        train, test = (
            Run(self.times, axes, u[:1], u[1, 0]) if "_tt" in self.law else Run(self.times, axes, u)
            for u in (stored["train"], stored["test"])
        )
        return Data(train, test, float(stored["error"]))

    def start(self, seed: int, x: np.ndarray) -> np.ndarray:
        """Random sums of waves that meet the conditions at the ends, as (field, *axis)."""
        random, fields = np.random.default_rng(2 * self.seed + seed), []
        numbers, here = self._waves(x)
        _, anywhere = self._waves(np.linspace(0, self.length, 65))
        sizes = reduce(np.add.outer, [numbers**2] * (len(self.shape) - 1))
        for mean, reach in self.starts:
            weights = random.standard_normal(sizes.shape) * (sizes > 0) / (1 + sizes) ** 0.5
            fields.append(mean + reach * _sum(weights, here) / abs(_sum(weights, anywhere)).max())
        return np.stack(fields)

    def _waves(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their numbers, and their values as (wave, x)."""
        numbers = np.arange(self.waves + 1)
        phase = np.pi * numbers[:, None] * x / self.length
        if self.ends == "periodic":
            return np.r_[numbers, numbers[1:]], np.r_[np.cos(2 * phase), np.sin(2 * phase[1:])]
        return numbers, np.sin(phase) if self.ends == "value" else np.cos(phase)


def drawn(make: Callable[[Constant], dict[str, Generated]], seed: int) -> dict[str, Generated]:
    """With constants, starts, grids and walls of the seed's own. Seed 0 has the usual ones."""
    if not seed:
        return make(float)
    random = np.random.default_rng(seed)

    def varied(usual: float) -> float:
        return float(f"{usual * _SPREAD ** random.uniform(-1, 1):.3g}")

    def resampled(problem: Generated) -> Generated:
        times, points = (round(varied(count)) for count in problem.shape[:2])
        shape = (times, *[points] * (len(problem.shape) - 1))
        return replace(problem, shape=shape, margin=float(random.choice([0, 0.5, 1])), seed=seed)

    return {name: resampled(problem) for name, problem in make(varied).items()}


def relative_error(found: Sequence[np.ndarray], true: Sequence[np.ndarray]) -> float:
    """In L² over all times and samples, of the worst field."""
    pairs = zip(found, true, strict=True)
    return float(max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs))


def _sum(weights: np.ndarray, waves: np.ndarray) -> np.ndarray:
    for _ in range(weights.ndim):
        weights = np.tensordot(weights, waves, (0, 0))
    return weights
