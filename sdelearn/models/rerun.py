"""A fitted experiment, set up to be run again with another start, other inputs or other ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Symbol

from sdelearn.calibration.result import Result
from sdelearn.calibration.simulation import Design
from sdelearn.discretisation.boundary import drive_name
from sdelearn.discretisation.places import OutsideError
from sdelearn.discretisation.signals import Signal
from sdelearn.discretisation.solution import IllPosedError
from sdelearn.discretisation.system import RunSetting, start_name
from sdelearn.errors import DivergenceError, InputError
from sdelearn.estimation.readings.measured_conditions import input_signal
from sdelearn.estimation.readings.problem import InverseProblem
from sdelearn.estimation.readings.profiles import InitialProfile
from sdelearn.experiment import Experiment, StatedCondition
from sdelearn.experiment.structure import structure_of
from sdelearn.inference.noise_propagation import roughness
from sdelearn.models.forecast_request import FROM_REST, NO_RATE, ForecastRequest, warn
from sdelearn.observations.types import Trajectory

ROUGH = 1e-2  # of the range: an error that a forecast warns of


@dataclass(frozen=True, eq=False)
class Rerun:
    """
    Attributes:
        rows: by constant, the name of its estimate, such as k[1].
        noisy_starts: by field, the spline through the caller's samples and their noise.
        takes_start: whether it starts from the caller's samples.
    """

    experiment: Experiment
    setting: RunSetting
    member: dict[str, np.ndarray]
    rows: dict[str, str]
    noisy_starts: dict[str, tuple[InitialProfile, float]]
    takes_start: bool


def driven_ends(experiment: Experiment) -> list[tuple[int, int, int]]:
    """The indices (column, axis, side) of each driven end."""
    return [_numbers(experiment, c) for c in experiment.conditions if c.kind == "driven"]


def rerun(result: Result, request: ForecastRequest) -> Rerun:
    """Set up the experiment for a request.

    If the start is that of the fit's first run, whatever the request leaves out is as in that run.
    """
    experiment, own = result.experiment, result.setting
    rows = _rows(result, request.run)
    member = result.member | {name: np.array([result.constants[row]]) for name, row in rows.items()}
    starts = _starts(result, request)
    if starts:
        time = float(request.start.times[0])
        knots = {name: profile.knots for name, (profile, _) in starts.items()}
        member = {name: values for name, values in member.items() if values.ndim == 1}
        member |= {start_name(name): profile.values[None] for name, (profile, _) in starts.items()}
        hidden = [name for name in experiment.names.fields if name not in starts]
        if hidden and time != own.time:
            warn(f"No samples show {hidden[0]}, so it starts as --model.initial states it.")
        own = RunSetting(time, {}, knots, own.sizes)
    elif request.times[0] < own.time:
        raise InputError(f"The experiment starts at t = {own.time:g}. Begin there or later.")
    signals = dict(own.signals)
    for symbol, name in zip(experiment.names.inputs, experiment.labels.inputs, strict=True):
        if name in request.start.inputs:
            signals[symbol] = input_signal(request.start.inputs[name], len(experiment.names.axes))
        elif symbol not in signals:
            raise InputError(
                f"The model needs the input {name!r}. Give it as inputs, or in the file."
            )
    experiment, drives = _with_ends(experiment, request, signals)
    noisy = {name: start for name, start in starts.items() if start[1]}
    setting = replace(own, signals=signals | drives)
    return Rerun(experiment, setting, member, rows, noisy, bool(starts))


@contextmanager
def explained() -> Iterator[None]:
    """Add remedies to the errors of a solve."""
    try:
        yield
    except OutsideError as error:
        raise InputError(f"{error} Keep within the model's domain, or state a wider one.") from None
    except IllPosedError as error:
        raise InputError(
            f"The law is ill-posed: {error}. Check the signs of the constants."
        ) from None
    except DivergenceError as error:
        cause = str(error).rstrip(".")
        raise DivergenceError(
            f"{cause[0].upper()}{cause[1:]}. Forecast over a shorter time, or from another start."
        ) from None


def warn_if_held(problem: InverseProblem, design: Design) -> None:
    """Warn if samples are wanted after the record of an input or of a driven end has ended."""
    experiment = problem.experiment
    symbols = dict(zip(experiment.labels.inputs, experiment.names.inputs, strict=True))
    for run in np.unique(design.runs).tolist():
        replaced = {symbols[name] for name in design.inputs.get(run, {})}
        for name, signal in problem.settings[run].signals.items():
            last = signal.times[-1] + np.diff(signal.times).max(initial=0)
            if (
                name not in replaced
                and len(signal.times) > 1
                and design.times[design.runs == run].max() > last
            ):
                warn(f"The record of {name} ends at t = {signal.times[-1]:g}, and is then held.")


def warn_if_rough(error: float, tolerance: float = 0.0) -> None:
    if not error < max(ROUGH, tolerance):
        warn(f"This forecast may be off by {min(error, 1):.0%}: a finer mesh takes too long.")


def _rows(result: Result, run: int | None) -> dict[str, str]:
    parameters, constants = result.experiment.parameters, result.constants
    by_run = [p.name for p in parameters if p.index == "run"]
    if by_run and f"{by_run[0]}[{run}]" not in constants:
        run = 0
        if f"{by_run[0]}[1]" in constants:
            warn(f"{by_run[0]} differs from run to run. The forecast takes {by_run[0]}[0].")
    return {p.name: p.name for p in parameters if not p.index} | {n: f"{n}[{run}]" for n in by_run}


def _starts(result: Result, request: ForecastRequest) -> dict[str, tuple[InitialProfile, float]]:
    """The profile and noise of each component of the request's start; empty if it is no state."""
    experiment, start = result.experiment, request.start
    shown = {f: gauge[0] for f in experiment.names.fields if (gauge := experiment.gauge(f))}
    if request.rate is not None and not experiment.names.second_order:
        raise InputError(NO_RATE)
    if not start.values:
        return {}
    midway = (
        bool(experiment.names.axes) and start.is_series and start.times[0] != result.setting.time
    )
    if experiment.time is not None and (midway or not shown):
        warn("These readings do not show the field, so it starts as --model.initial states it.")
        return {}
    linear, found = bool(structure_of(experiment).degenerate), {}
    for field, column in shown.items():
        profile, noise = _profile(start, start.values[column], column, linear)
        found[field] = profile, min(noise, result.levels[result.labels.fields.index(column)])
        if (rate := experiment.top(field)) != field and request.rate is not None:
            found[rate] = _profile(start, request.rate[column], column, linear)[0], 0.0
        elif rate != field and (rate in experiment.unstated or start.times[0] != experiment.time):
            if request.times[-1] > start.times[0]:
                warn(FROM_REST)
            found[rate] = replace(profile, values=0 * profile.values), 0.0
    return found


def _profile(
    start: Trajectory, values: np.ndarray, column: str, linear: bool
) -> tuple[InitialProfile, float]:
    known = np.isfinite(values.ravel())
    if np.iscomplexobj(values) or not known.any():
        raise InputError(f"{column!r} is complex, or has no value at the start. Give real numbers.")
    readings = values.ravel()[known].astype(float)
    return InitialProfile.through(start.samples()[1][known], readings, linear), roughness(
        readings, 0
    )


def _with_ends(
    experiment: Experiment, request: ForecastRequest, signals: dict[str, Signal]
) -> tuple[Experiment, dict[str, Signal]]:
    """The experiment with the request's series driving its outermost samples, and their signals.

    A driven end that has no series is held at its initial value.
    """
    conditions, drives, grid = list(experiment.conditions), {}, request.start.grid or ()
    fields = {gauge[0]: f for f in experiment.names.fields if (gauge := experiment.gauge(f))}
    for (number, axis, side), given in request.ends.items():
        column, end = experiment.labels.fields[number], (experiment.names.axes[axis], side)
        if column not in fields or not grid:
            raise InputError(
                "Only values of a field on a grid can drive an end. Leave boundary out."
            )
        place = sympy.Float(grid[axis][-side])
        own = StatedCondition(fields[column], end, place, Symbol(fields[column]), "driven", "")
        others = [c for c in conditions if (c.field, c.end) != (own.field, end)]
        conditions = [*(replace(c, place=place) if c.end == end else c for c in others), own]
        face = given.grid or (np.zeros(1),) * (len(grid) - 1)
        across = (*face[:axis], np.zeros(1), *face[axis:])
        drives[drive_name(own)] = input_signal(replace(given, grid=across), len(grid))
    for number, c in enumerate(conditions):
        if c.kind == "driven" and drive_name(c) not in signals | drives:
            conditions[number] = replace(c, kind="kept")
            if request.times[-1] > request.start.times[0]:
                warn(
                    f"{c.text}, so it is held at its value in the start. Give its future values as "
                    "boundary, or in the later rows of the file."
                )
    if tuple(conditions) == experiment.conditions:
        return experiment, drives
    return replace(experiment, conditions=tuple(conditions)), drives


def _numbers(experiment: Experiment, c: StatedCondition) -> tuple[int, int, int]:
    column = (experiment.gauge(c.field) or [""])[0]
    return experiment.labels.fields.index(column), experiment.names.axes.index(c.end[0]), c.end[1]
