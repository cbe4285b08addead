"""What a calibration has shown: the constants with their errors, the verdict and any doubts."""

import math
from collections import Counter

import numpy as np
from scipy.special import chdtri

from sdelearn.calibration.accuracy import SHARE
from sdelearn.calibration.calibrate import Calibration
from sdelearn.calibration.result import Result
from sdelearn.dynamics.equation.estimates import Estimate, confounded_among, unit_text
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.noise import FLOOR
from sdelearn.experiment import Experiment
from sdelearn.experiment.dimensions import column_key, unit_powers
from sdelearn.inference.errors import Errors, Regression
from sdelearn.inference.residuals import inflation, missed_share, only_noise, structure
from sdelearn.threads import one_thread

_MOST_PRINTED = 8  # of one family


@one_thread()
def assess(calibration: Calibration) -> Result:
    misfit, settled = calibration.fit.objective, calibration.settled
    problem, table = misfit.problem, misfit.problem.table
    regression = settled.regression if settled else Regression(misfit)
    errors, doubts = regression.errors(with_givens=settled is not None), []
    converged = settled is not None and calibration.fit.converged and math.isfinite(settled.excess)
    if converged and settled and settled.excess > 1:
        errors = errors.widened(math.hypot(1, SHARE * settled.excess))
        doubts.append(
            "A finer mesh would take too long, so the error bars include the error of this one."
        )
    estimates = _estimates(regression, errors)
    loose = any(one.confounded for one in estimates)
    rivals = [] if loose else _rivals(calibration, regression)
    laws = calibration.completed.rivals[:2] if calibration.completed else ()
    rivals += [f"About as good: {law}. More readings or less noise would tell." for law in laws]
    verdict = Verdict.of(
        missed_share(regression),
        only_noise=settled is not None and only_noise(regression),
        converged=converged,
        doubtful=bool(rivals) or loose,
        by_forecasts=True,
    )
    count, experiment = len(problem.unknowns.names), problem.experiment
    levels = misfit.residuals.levels * table.typical_spreads
    inputs = {
        name: [run.inputs[name].values for run in problem.runs] for name in experiment.labels.inputs
    }
    return Result(
        experiment.statement,
        experiment.labels,
        experiment.extents,
        estimates,
        errors.covariance[:count, :count],
        verdict,
        _noise(regression, levels),
        (*_held(misfit), *_loose(estimates), *rivals, *doubts),
        levels,
        levels * math.sqrt(structure(regression) / len(regression.rows)) * (not verdict.exact),
        table.ranges,
        misfit.values,
        problem.free_starts,
        problem.glitches,
        problem.settings[0],
        problem.member(0, misfit.values[None]),
        {
            n: (float(min(map(np.nanmin, own))), float(max(map(np.nanmax, own))))
            for n, own in inputs.items()
        },
        dict(calibration.completed.terms) if calibration.completed else {},
        calibration.completed.candidates if calibration.completed else (),
    )


def _estimates(regression: Regression, errors: Errors) -> tuple[Estimate, ...]:
    misfit = regression.misfit
    unknowns, instrument = misfit.problem.unknowns, misfit.problem.instrument
    count, units = len(unknowns.names), _units(misfit.problem.experiment)
    names = (*unknowns.names, *instrument.names)
    stems = (*unknowns.stems, *(instrument.families[owner] for owner in instrument.owners))
    values, bounds = (
        np.r_[misfit.values[:count], misfit.readout],
        np.c_[unknowns.bounds[:, :count], instrument.bounds],
    )
    free = np.r_[np.ones(count, bool), instrument.free]
    stderr, freedom, loose = (
        np.zeros(len(names)),
        np.full(len(names), math.inf),
        np.zeros(len(names), bool),
    )
    stderr[free], freedom[free] = errors.stderr, errors.freedom
    joint = np.flatnonzero(free)[: len(errors.covariance)]
    loose[confounded_among(range(count), values[joint].tolist(), errors.covariance)] = True
    loose[joint[regression.is_undetermined]] = True
    # With clean data, rounding alone would give such a constant a small error.
    lengths = unknowns.lengths(misfit.values)[:count]
    stderr[:count] = np.maximum(stderr[:count], lengths * regression.is_undetermined[:count])
    loose[:count] |= stderr[:count] > 10 * lengths
    sizes = Counter(stems)
    return tuple(
        Estimate(
            names[n],
            float(values[n]),
            float(stderr[n]),
            units.get(stem, ""),
            bounds=(float(bounds[0, n]), float(bounds[1, n])),
            confounded=bool(loose[n]),
            freedom=float(freedom[n]),
            printed=bool(sizes[stem] <= _MOST_PRINTED and free[n]),
        )
        for n, stem in enumerate(stems)
    )


def _units(experiment: Experiment) -> dict[str, str]:
    labels, names = experiment.labels, experiment.names
    own = {"t": labels.time} | {column_key(column): column for column in labels.fields}
    own |= dict(zip(names.inputs, labels.inputs, strict=True))
    own |= dict(zip(names.axes, labels.axes or names.axes, strict=True))
    if not labels.units:
        return {}
    powers = unit_powers(experiment, list(own))
    return {
        n: unit_text(dict(zip(own.values(), p, strict=True)), labels) for n, p in powers.items()
    }


def _rivals(calibration: Calibration, regression: Regression) -> list[str]:
    """Other minima that lie within the 95% region of the likelihood."""
    best = regression.misfit
    reach = chdtri(max(len(best.constants), 1), 0.05) * inflation(regression)
    return [
        "Another minimum fits about as well: "
        + ", ".join(f"{name} = {value:.4g}" for name, value in rival.constants.items())
        + ". Choose between them with --model.bounds."
        for rival in calibration.rivals[:2]
        if rival.deviance - best.deviance < reach
    ]


def _held(misfit: Misfit) -> list[str]:
    instrument, sentences = misfit.problem.instrument, []
    for number, family in enumerate(instrument.families):
        own = instrument.owners == number
        if own.sum() > _MOST_PRINTED:
            low, high = misfit.readout[own].min(), misfit.readout[own].max()
            sentences.append(
                f"The {own.sum()} values of {family} run from {low:.3g} to {high:.3g}."
            )
        if len(held := np.flatnonzero(own & ~instrument.free)):
            names = ", ".join(instrument.names[n] for n in held[:_MOST_PRINTED])
            names += f" and {len(held) - _MOST_PRINTED} more" * (len(held) > _MOST_PRINTED)
            sentences.append(
                f"Held at {instrument.neutral[held[0]]:g}, since the data cannot fix "
                f"{'it' if len(held) == 1 else 'them'}: {names}."
            )
    return sentences


def _loose(estimates: tuple[Estimate, ...]) -> list[str]:
    loose = [one for one in estimates if one.confounded][:_MOST_PRINTED]
    listed = ", ".join(one.name for one in loose)
    if len(loose) == 1 and (loose[0].stderr or 0) > abs(loose[0].value):
        return [f"The data do not fix {listed}. Give it a value, or leave it out."]
    return [
        f"The data fix {listed} only in combination with other constants. Give one of them a "
        "value, or add readings."
    ] * bool(loose)


def _noise(regression: Regression, levels: np.ndarray) -> str:
    problem = regression.misfit.problem
    labels, table = problem.experiment.labels, problem.table
    if (levels < 100 * FLOOR * table.ranges).all():
        share = max(levels / table.ranges)
        return f"No noise to speak of: the residuals are {share:.0e} of the range."
    sizes = []
    for number, (name, level) in enumerate(zip(labels.fields, levels, strict=True)):
        size = f"{name if len(levels) > 1 else ''} {level:.2g} {labels.units.get(name, '')}".strip()
        if name in (problem.runs[0].spreads or {}):
            size += f" ({regression.misfit.residuals.levels[number]:.2g} times the stated one)"
        sizes.append(size)
    memory, colour = regression.memory, "uncorrelated in time"
    if memory.is_evident:
        colour = f"correlated by {memory.correlation:.2g} from one reading to the next"
    counts = {
        "censored": int((table.sides != 0).sum()),
        "left out as glitches": len(problem.glitches),
    }
    more = "".join(f"; readings {what}: {count}" for what, count in counts.items() if count)
    return f"Residuals: standard deviation {', '.join(sizes)}; {colour}{more}."
