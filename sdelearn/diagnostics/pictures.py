"""Fields on a line or a plane: the data, forecasts, F, kernels and sources."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sdelearn import deadline
from sdelearn.datamodules import FieldData, FileData
from sdelearn.datamodules.problem import ProblemData
from sdelearn.dynamics.equation import EquationDynamics, profiles
from sdelearn.dynamics.equation.estimates import NORMAL_95
from sdelearn.errors import SdelearnError, SdelearnWarning
from sdelearn.models.spectral import SpectralModel
from sdelearn.observations.types import Trajectory
from sdelearn.plots.records import Comparison, Curve, Snapshots
from sdelearn.plots.views import (
    MOST_PARTS,
    evenly,
    overview,
    real_parts,
    snapshots,
    thinned,
)
from sdelearn.spectral import State
from sdelearn.symbolic.printing import as_text, unknown_functions


def zoomed(data: FieldData, run: Trajectory) -> Trajectory:
    """A built-in problem's run without its empty margins. The user's own grid stays as it is."""
    if isinstance(data, FileData) or run.grid is None:
        return run
    size = abs(next(iter(run.values.values())))
    occupied = np.nonzero(size >= 1e-4 * size.max())[1:]  # empty: below this share of the peak
    cuts = [slice(max(index.min() - 1, 0), index.max() + 2) for index in occupied]
    values = {name: field[:, *cuts] for name, field in run.values.items()}
    return Trajectory(run.times, values, tuple(x[c] for x, c in zip(run.grid, cuts, strict=True)))


def compare_forecast(model: SpectralModel, run: Trajectory, path: State) -> tuple[Comparison, ...]:
    """The forecast beside the data, at the first, the middle and the last time of a trajectory."""
    steps = evenly(len(run.times), 3)
    view = thinned(run.select(steps))
    values = model.encoder.space.decode(path[steps.tolist()], model.units.inner_points(view))
    pairs = zip(
        snapshots(view, model.labels),
        real_parts(model.units.user_values(values), model.labels),
        strict=True,
    )
    return tuple(Comparison(reference, forecast) for reference, (_, forecast) in pairs)


def residuals(model: SpectralModel, run: Trajectory, path: State) -> tuple[Snapshots, ...]:
    """The samples minus the forecast; none if the forecast has diverged."""
    if not path.coefficients.isfinite().all():
        return ()
    steps = evenly(len(run.times), 100 if len(model.labels.axes) == 1 else 3)
    view = thinned(run.select(steps))
    values = model.encoder.space.decode(path[steps.tolist()], model.units.inner_points(view))
    fields = model.units.user_values(values)
    left = {name: view.values[name] - fields[name] for name in fields}
    return snapshots(replace(view, values=left), model.labels)


def bands(model: SpectralModel, run: Trajectory) -> tuple[Snapshots, ...]:
    """Half the width of the 95% band about `compare_forecast`'s curves; only for noisy 1-D data."""
    uncertainty = model.dynamics.uncertainty
    if uncertainty is None or uncertainty.noise.is_clean or len(model.labels.axes) > 1:
        return ()
    view = thinned(run.select(evenly(len(run.times), 3)))
    with suppress(SdelearnError, deadline.OutOfTimeError), warnings.catch_warnings():
        warnings.simplefilter("ignore", SdelearnWarning)
        with deadline.share(1 / 3):
            request = model._request_within(run, view.times)
            low, high = model._band(request, _all_places(view), 0.95, noise=False)
        widths = {name: _at_own_places((high[name] - low[name]) / 2, view) for name in low}
        return snapshots(replace(view, values=widths), model.labels)
    return ()


def _all_places(run: Trajectory) -> Trajectory:
    """The points of all scattered snapshots as one set, since a forecast's points are fixed."""
    if run.points is None:
        return run
    return Trajectory(run.times[:1], {}, points=run.samples()[1][None])


def _at_own_places(values: np.ndarray, run: Trajectory) -> np.ndarray:
    """From values at `_all_places`, pick those at each snapshot's own points."""
    if run.points is None:
        return values
    steps = np.arange(len(run.times))
    return values.reshape(len(steps), len(steps), -1)[steps, steps]


def compare_rate(
    model: SpectralModel, data: ProblemData, split: str, run: Trajectory
) -> tuple[Comparison, ...]:
    """The learned F beside the true one, halfway through the first trajectory of a split."""
    step = slice(len(run.times) // 2, len(run.times) // 2 + 1)
    snapshot, points = data.splits[split].series[0, step], model.units.inner_points(run)
    rates = {
        "F": data.problem.true_rate(data.draws[split][0][0], snapshot.times, points),
        "learned": model.dynamics.rate_at(snapshot.times, snapshot.states, points),
    }
    values = {name: rate[:, 0].detach().numpy() for name, rate in rates.items()}
    true, learned = overview(
        zoomed(data, Trajectory(run.times[step], values, run.grid)), model.labels
    )
    return (Comparison(true, learned.values),)


def learned_curves(model: SpectralModel) -> tuple[Curve, ...]:
    if not isinstance(model.dynamics, EquationDynamics) or not model.dynamics.law.functions:
        return ()
    equation, curves = model.equation(), []
    calls = {str(c.func): c for side in equation.rhs.values() for c in unknown_functions(side)}
    for name, function in equation.functions.items():
        x = np.linspace(*function.range, 201)
        argument = as_text(calls[name].args[0]) if name in calls else ""
        curves.append(Curve(name, argument, x, function(x), NORMAL_95 * function.stderr(x)))
    return tuple(curves[:MOST_PARTS])


def learned_profiles(model: SpectralModel, kind: str) -> tuple[Snapshots, ...]:
    """An equation's functions of one kind: "kernel" or "source"."""
    if not isinstance(model.dynamics, EquationDynamics):
        return ()
    found: list[Snapshots] = []
    for profile in profiles(model.dynamics, model.labels):
        if profile.kind == kind:
            ticks, values = tuple(profile.coordinates.values()), profile.values
            if kind == "kernel":
                ticks, values = (np.zeros(1), *ticks), values[None]
            name = f"{kind} of {profile.field}"
            labels = replace(model.labels, axes=model.labels.axes[: len(ticks) - 1])
            found += overview(Trajectory(ticks[0], {name: values}, ticks[1:]), labels)
    return tuple(found[:MOST_PARTS])
