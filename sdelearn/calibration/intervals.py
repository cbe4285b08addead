"""Which constants are profiled: all if that is asked for, else those whose errors would mislead."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.special import stdtrit

from sdelearn import deadline
from sdelearn.calibration.constants import MOST_PRINTED, Constants
from sdelearn.dynamics.equation.estimates import Estimate, LikelihoodProfile
from sdelearn.errors import DivergenceError
from sdelearn.estimation.readings.misfit import Misfit
from sdelearn.inference.derived import Derived, derived
from sdelearn.inference.options import WIDE, InferenceOptions
from sdelearn.inference.profiles import Profiled, Reparametrisation, Target, profile

_MISPLACED = 0.15  # share of the half-width by which an end of a linear interval may be off
_WORK = 6  # budget of one profile, as a multiple of the fit's work
_LEAST_WORK = deadline.SECOND / 2  # least work counted for a fit, beside its solves
_TIED = 1e6  # variance inflation above which a constant's profile is taken to be flat
_EXACT = 1e-6  # relative error below which solves are too rough for a profile


def profiles(constants: Constants, options: InferenceOptions, work: float) -> tuple[Profiled, ...]:
    """The profile likelihoods of the solve's and derived constants. `work` is that of the fit."""
    if options.intervals == "linear":
        return ()
    best, found = constants.regression.misfit, list[Profiled]()
    unknowns, asked = best.problem.unknowns, options.intervals == "profile"
    ends = dict(zip(unknowns.names, unknowns.ends(best.values).T.tolist(), strict=False))
    each = zip(
        constants.fitted,
        unknowns.lengths(best.values),
        constants.regression.inverse.diagonal(),
        strict=False,
    )
    mimicked = {
        e.name for e, length, tie in each if (e.stderr or 0) > 10 * length and tie > _TIED
    } & ends.keys()

    def follow(estimate: Estimate, target: Target) -> None:
        wide = estimate.reach > WIDE * abs(estimate.value) and len(found) < MOST_PRINTED
        if estimate.name in mimicked:  # its profile is level
            level = LikelihoodProfile(
                estimate.name, np.array([estimate.value]), np.zeros(1), target.quantile**2
            )
            found.append(Profiled(level, target.ends, True, None))
        elif estimate.reach > _EXACT * abs(estimate.value) and (
            asked or (wide and _misleads(best, target))
        ):
            found.append(profile(best, target, _WORK * max(work, _LEAST_WORK)))

    for n, one in enumerate(constants.fitted[: len(unknowns.names)]):
        size, sign = unknowns.sizes[n], math.copysign(unknowns.keeps_sign[n], one.value)
        formula, inflation = derived(one.name, one.name), constants.errors.inflation[n]
        follow(one, _target(formula, one, inflation, Reparametrisation(size, sign), ends[one.name]))
    intervals = {one.name: one.interval for one in constants.fitted}
    intervals |= {one.profile.name: one.limits for one in found}
    for formula in options.formulas:
        if {*formula.constants} <= ends.keys() and (own := constants.derived(formula)):
            one, errors = own
            signed = formula.is_product and all(
                intervals[name][0] >= 0 or intervals[name][1] <= 0 for name in formula.constants
            )
            sign = float(np.sign(one.value)) * signed
            room = (0 if sign > 0 else -math.inf, 0 if sign < 0 else math.inf)
            chart = Reparametrisation(abs(one.value) or one.reach, sign)
            follow(one, _target(formula, one, errors.inflation[0], chart, room))
    return tuple(found)


def _target(
    formula: Derived,
    estimate: Estimate,
    inflation: float,
    chart: Reparametrisation,
    ends: Sequence[float],
) -> Target:
    quantile, room = float(stdtrit(estimate.freedom, 0.975)), (float(ends[0]), float(ends[1]))
    return Target(formula, estimate.reach, quantile, float(inflation), chart, room)


def _misleads(best: Misfit, target: Target) -> bool:
    """Whether the linear interval misleads: the deviance at its ends is not as predicted."""
    unknowns = best.problem.unknowns
    value, gradient = target.formula.linearised(unknowns.names, best.values)
    valley = best.quadratic.covariance(range(len(unknowns))) @ gradient
    low, high = unknowns.ends(best.values)
    with suppress(DivergenceError, deadline.OutOfTimeError):
        for reach in -target.reach, target.reach:
            values = best.values + reach * valley / (gradient @ valley)
            reached = target.formula.linearised(unknowns.names, values)[0] - value
            if not (
                ((low < values) & (values < high)).all() and abs(reached / reach - 1) < _MISPLACED
            ):
                return True
            there = Misfit(best.problem, best.mesh, values, best.readout, linearised=False)
            if abs(math.sqrt(max(target.rise(there, best), 0)) - 1) > _MISPLACED:
                return True
        return False
    return True
