"""What a calibration has shown: the constants with their errors, the verdict and any doubts."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from sdelearn.calibration.calibrate import Calibration
from sdelearn.calibration.constants import MOST_PRINTED, Constants
from sdelearn.calibration.result import Result
from sdelearn.dynamics.equation.estimates import describe_combinations, describe_valueless
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.estimation.objective import Fit
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.estimation.readings.noise import FLOOR
from sdelearn.estimation.readings.unknowns import NO_PRIOR
from sdelearn.inference.errors import Regression
from sdelearn.inference.residuals import (
    inflation,
    is_correlated_in_space,
    only_noise,
    structure,
    unexplained_share,
)
from sdelearn.threads import one_thread

_CONFLICT = 3  # standard deviations at which the readings contradict a prior


@one_thread()
def assess(calibration: Calibration) -> Result:
    misfit, refined = calibration.fit.objective, calibration.refined
    problem, table = misfit.problem, misfit.problem.table
    constants = Constants.of(refined) if refined else Constants(Regression(misfit), refined=False)
    regression, errors, options = (
        constants.regression,
        constants.errors,
        calibration.options,
    )
    converged = refined is not None and calibration.fit.converged and math.isfinite(refined.excess)
    derived = {one.name: constants.derived(one) for one in options.formulas}
    limits = {one.profile.name: one.limits for one in calibration.profiles}
    estimates = tuple(
        replace(one, limits=limits[one.name]) if one.name in limits else one
        for one in (*constants.fitted, *(own[0] for own in derived.values() if own))
    )
    doubts = [
        "A finer mesh would take too long, so the error bars include the error of this one."
    ] * (constants.widening > 1)
    doubts += describe_valueless([name for name, own in derived.items() if not own])
    doubts += [*_priors(calibration.fit, constants.regression), *_profiles(calibration)]
    loose = any(one.confounded for one in estimates)
    rivals = [] if loose else _rivals(calibration, regression)
    laws = calibration.completed.rivals[:2] if calibration.completed else ()
    rivals += [f"About as good: {law}. More readings or less noise would tell." for law in laws]
    verdict = Verdict.of(
        unexplained_share(regression),
        only_noise=refined is not None and only_noise(regression),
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
        (*_held(misfit), *_loose(constants), *rivals, *doubts),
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
        problem.runs,
        dict(problem.priors),
        options.derived,
        (tuple(constants.names[n] for n in constants.joint), errors.covariance),
        tuple(one.profile for one in calibration.profiles if len(one.profile.values) > 1),
    )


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
        if own.sum() > MOST_PRINTED:
            low, high = misfit.readout[own].min(), misfit.readout[own].max()
            sentences.append(
                f"The {own.sum()} values of {family} run from {low:.3g} to {high:.3g}."
            )
        if len(held := np.flatnonzero(own & ~instrument.free)):
            names = ", ".join(instrument.names[n] for n in held[:MOST_PRINTED])
            names += f" and {len(held) - MOST_PRINTED} more" * (len(held) > MOST_PRINTED)
            sentences.append(
                f"Held at {instrument.neutral[held[0]]:g}, since the data cannot fix "
                f"{'it' if len(held) == 1 else 'them'}: {names}."
            )
    return sentences


def _loose(constants: Constants) -> list[str]:
    numbers = [n for n, one in enumerate(constants.fitted) if one.confounded][:MOST_PRINTED]
    loose = [constants.fitted[n] for n in numbers]
    listed = ", ".join(one.name for one in loose)
    if len(loose) == 1 and (loose[0].stderr or 0) > abs(loose[0].value):
        return [f"The data do not fix {listed}. Give it a value, or leave it out."]
    solved = [n for n in numbers if n < len(constants.regression.misfit.constants)]
    sentences = [
        f"The data fix {listed} only in combination with other constants. Give one of them a "
        "value or a prior, or add readings.",
        *describe_combinations(constants.combinations(solved) if len(solved) > 1 else []),
    ]
    return [" ".join(sentences)] * bool(loose)


def _priors(fit: Fit[Misfit], regression: Regression) -> list[str]:
    """Sentences that list the priors, and those which the readings contradict.

    The expected shift from a prior follows from the share of its variance that the readings remove.
    """
    unknowns, stated, conflicts = fit.objective.problem.unknowns, [], []
    taken = (1 - regression.stated * regression.inverse.diagonal()).clip(1e-6)
    each = zip(unknowns.names, unknowns.priors, fit.parameters + fit.step, taken, strict=False)
    for name, prior, value, share in (own for own in each if own[1] != NO_PRIOR):
        stated.append(f"{name} = {prior.mean:g} ± {prior.deviation:g}")
        if abs(value - prior.mean) > _CONFLICT * prior.deviation * math.sqrt(share):
            conflicts.append(
                f"The readings contradict the prior of {name}. Check it and its unit, or fit "
                "without it."
            )
    return [f"Priors: {', '.join(stated)}."] * bool(stated) + conflicts


def _profiles(calibration: Calibration) -> list[str]:
    sentences = [
        f"The fit is better near {one.profile.name} = {one.better:.4g}. Fit again with that as "
        "--model.start."
        for one in calibration.profiles
        if one.better is not None
    ]
    if cut := ", ".join(one.profile.name for one in calibration.profiles if not one.whole):
        sentences.append(
            f"The profile of {cut} could not be followed to its end, so the data may set a "
            "closer limit than the interval shows."
        )
    if calibration.options.intervals == "profile" and not calibration.fit.converged:
        sentences.append(
            "The intervals are linear, since a profile needs a fit that has converged."
        )
    return sentences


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
    autoregression, colour = regression.autoregression, "uncorrelated in time"
    if autoregression.is_evident:
        colour = f"correlated by {autoregression.correlation:.2g} from one reading to the next"
    if is_correlated_in_space(regression):
        colour += "; alike at neighbouring positions"
    counts = {
        "censored": int((table.sides != 0).sum()),
        "left out as glitches": len(problem.glitches),
    }
    more = "".join(f"; readings {what}: {count}" for what, count in counts.items() if count)
    return f"Residuals: standard deviation {', '.join(sizes)}; {colour}{more}."
