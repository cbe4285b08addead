"""The small arrays behind the figures, in the user's names and units.

`archive` stores these classes by the names of their attributes, which makes those a file format.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

# The part that a reading plays in the fit of an experiment.
FITTED, GIVEN, TEST, CENSORED, GLITCH = range(5)
_ROLES = np.array(["fitted", "given", "test", "censored", "glitch"])


@dataclass(frozen=True)
class Snapshots:
    """One real quantity at a few times, on a line or a plane. NaN marks a missing value.

    Attributes:
        name, time, axes: captions, with their units.
        coordinates: per axis; (tick,) on a grid, or (snapshot, point) for scattered sensors.
        values: (snapshot, *tick) or (snapshot, point).
        plane: where a volume was cut, such as "z = 0.5".
    """

    name: str
    time: str
    axes: tuple[str, ...]
    times: np.ndarray
    coordinates: tuple[np.ndarray, ...]
    values: np.ndarray
    plane: str = ""

    @property
    def scattered(self) -> bool:
        return self.coordinates[0].ndim == 2

    def positions(self, snapshot: int) -> tuple[np.ndarray, ...]:
        return tuple(x[snapshot] if self.scattered else x for x in self.coordinates)


@dataclass(frozen=True)
class Comparison:
    """A reference field and the model's values at its samples; NaN if the forecast diverged."""

    reference: Snapshots
    model: np.ndarray


@dataclass(frozen=True)
class ErrorHistory:
    """Relative L² errors over time, as means over some trajectories.

    Attributes:
        start, horizon: the first and the last time that the model has seen.
        lowest, highest: the range of the forecasts' errors.
        extrapolation: the mean forecast error past the horizon, if any snapshots lie there.
    """

    time: str
    start: float
    horizon: float
    trajectories: int
    times: np.ndarray
    forecast: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    persistence: np.ndarray
    floor: np.ndarray
    extrapolation: float | None


@dataclass(frozen=True)
class Track:
    """A quantity of one axis, observed and forecast: β or x₀ by time, or a spectrum by order."""

    axis: str
    abscissa: np.ndarray
    observed: np.ndarray
    forecast: np.ndarray


@dataclass(frozen=True)
class Saliency:
    """|∂Loss/∂c(0)| by the order along each axis, with NaN outside a hyperbolic cross.

    Attributes:
        values: (*order), summed over channels.
    """

    axes: tuple[str, ...]
    values: np.ndarray


@dataclass(frozen=True)
class Curve:
    """A learned function of one variable, with half the width of its 95% band."""

    name: str
    argument: str
    abscissa: np.ndarray
    values: np.ndarray
    reach: np.ndarray


@dataclass(frozen=True)
class Chart:
    """A few curves over one abscissa, by their labels."""

    title: str
    x_label: str
    y_label: str
    abscissa: np.ndarray
    curves: dict[str, np.ndarray]


@dataclass(frozen=True)
class Readings:
    """One column of one run beside a model, as a list of samples.

    Attributes:
        name, time, axes: captions, with their units. A series with no position has no axes.
        positions: (sample, axis).
        run: counted from 0.
        values: real. A censored sample has the value of its limit, or any that meets it.
        model: what the model gives for each sample; NaN where it gives nothing.
        reach: half the width of the 95% band about `model`; 0 or NaN where there is none.
        role: `FITTED`, `GIVEN` (boundary or initial data), `TEST`, `CENSORED` or `GLITCH`.
    """

    name: str
    run: int
    time: str
    axes: tuple[str, ...]
    times: np.ndarray
    positions: np.ndarray
    values: np.ndarray
    model: np.ndarray
    reach: np.ndarray
    role: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        """Reading minus model; NaN for the samples that the model is not meant to match."""
        return np.where(np.isin(self.role, (FITTED, TEST)), self.values - self.model, np.nan)

    @property
    def role_names(self) -> np.ndarray:
        return _ROLES[self.role.astype(int)]

    def select(self, samples: np.ndarray) -> "Readings":
        arrays = {k: v[samples] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return Readings(**vars(self) | arrays)

    @staticmethod
    def joined(parts: "Sequence[Readings]") -> "Readings":
        names = (name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray))
        arrays: Any = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in names
        }
        return replace(parts[0], **arrays)


@dataclass(frozen=True)
class Diagnostics:
    """What the figures show of one model on one split.

    Attributes:
        exact: whether references are exact solutions, rather than observations.
        rates: the learned F against the true one, where that is known.
        scales, shifts: β and x₀, for the axes along which they vary.
        equation: as printed; empty for a network.
        residuals: the reference minus the forecast, over the whole first trajectory.
        bands: half the width of the 95% band about each of `forecasts`, for noisy 1-D data.
        readings: the first trajectory's samples at their own times, if its snapshots pool them.
        closure, insides: a closure's description, a sentence a line, and its charts.
    """

    exact: bool
    errors: ErrorHistory
    forecasts: tuple[Comparison, ...]
    rates: tuple[Comparison, ...]
    scales: tuple[Track, ...]
    shifts: tuple[Track, ...]
    spectra: tuple[Track, ...]
    saliency: Saliency | None
    kernels: tuple[Snapshots, ...]
    sources: tuple[Snapshots, ...]
    equation: str
    residuals: tuple[Snapshots, ...] = ()
    bands: tuple[Snapshots, ...] = ()
    functions: tuple[Curve, ...] = ()
    readings: tuple[Readings, ...] = ()
    closure: str = ""
    insides: tuple[Chart, ...] = ()


@dataclass(frozen=True)
class ProfileRecord:
    """The rise in deviance along one constant's profile, and the threshold of its 95% interval."""

    name: str
    values: np.ndarray
    deviance: np.ndarray
    threshold: float


@dataclass(frozen=True)
class Correlation:
    """The correlation matrix of the estimates of some constants."""

    constants: tuple[str, ...]
    values: np.ndarray


@dataclass(frozen=True, kw_only=True)
class LawRecord:
    """A law with its constants and its verdict, as a report presents them.

    Attributes:
        statement: the law as the user wrote it or the search found it; and then the conditions,
            the start and what is observed, a line each.
        fitted: the whole law with its numbers, if the statement is only a part of it.
        remarks: the noise, the verdict and any doubts, a sentence each.
        constants, units: the names of the rows of `estimates`, and their units.
        terms: the constants that have no name, and are called by the term that they multiply.
        estimates: (constant, 4): the value, its standard error, and the 95% interval. The error
            of a constant that is held is 0, and one that the data do not bound is infinite.
        candidates: the trials of the search, best first; a line each, with tabs between its cells.
    """

    statement: tuple[str, ...]
    fitted: tuple[str, ...] = ()
    status: str
    remarks: tuple[str, ...]
    constants: tuple[str, ...]
    units: tuple[str, ...]
    terms: tuple[str, ...] = ()
    estimates: np.ndarray
    correlation: Correlation | None = None
    profiles: tuple[ProfileRecord, ...] = ()
    candidates: tuple[str, ...] = ()


@dataclass(frozen=True)
class Findings:
    """All that a report tells of a tested run.

    Attributes:
        fields: the names of all fields, drawn or not.
        notes: what was read and chosen, a line each.
        trajectories: how many each split has.
        new_starts: whether the test trajectories differ from those trained on.
        metrics: the test's errors, by "split/name".
        symbols: the user's name for each symbol of the equation that differs from it.
        data: a training trajectory.
        kind: the model's type, as --model.dynamics names it. It may have beaten the `law`.
        record: the readings, with forecasts, of the whole run that holds the first test trajectory.
    """

    fields: tuple[str, ...]
    notes: tuple[str, ...]
    space: str
    trajectories: dict[str, int]
    new_starts: bool
    metrics: dict[str, float]
    symbols: dict[str, str]
    data: tuple[Snapshots, ...]
    diagnostics: Diagnostics
    kind: str = ""
    law: LawRecord | None = None
    record: tuple[Readings, ...] = ()


@dataclass(frozen=True)
class Convergence:
    """The iterates of a fit, from its start.

    Attributes:
        values: (step, constant), in the user's units.
        losses: (step,).
    """

    constants: tuple[str, ...]
    values: np.ndarray
    losses: np.ndarray


@dataclass(frozen=True, kw_only=True)
class ExperimentFindings(LawRecord):
    """All that a report tells of a stated experiment.

    Attributes:
        notes, symbols, metrics: as in `Findings`. The only floor on the error is the noise.
        solution, hidden: the first run's solved fields, with and without samples, on a grid.
    """

    fields: tuple[str, ...]
    notes: tuple[str, ...]
    symbols: dict[str, str]
    metrics: dict[str, float]
    readings: tuple[Readings, ...]
    solution: tuple[Snapshots, ...] = ()
    hidden: tuple[Snapshots, ...] = ()
    convergence: Convergence | None = None
