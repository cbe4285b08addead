"""Where a fit of the user's formula starts: its functions' ranges, and values from the weak form.

Constants that multiply their terms follow by least squares. The others are searched for, around
the sizes that dimensional analysis gives them (variable projection; Golub and Pereyra, 1973).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from heapq import nsmallest

import numpy as np
import torch
from scipy.stats import qmc

from sdelearn import deadline
from sdelearn.discovery.weak.equation import WeakSearch, WeightedSummand
from sdelearn.discovery.weak.regression import WeakRegression
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.derivatives import force_slopes
from sdelearn.dynamics.equation.fields import Fields, field_of
from sdelearn.dynamics.equation.unknowns import LawUnknowns
from sdelearn.errors import InputError
from sdelearn.estimation.estimate import minimise
from sdelearn.estimation.smoothness import gauges, smoothness
from sdelearn.estimation.weak_error import WeakError
from sdelearn.estimation.weak_form import WeakForm
from sdelearn.symbolic.dimensions import natural_sizes
from sdelearn.symbolic.terms import Factor, Function, Law, Summand, Term, all_factors

MODES = 32  # of a function of position or time
FEW_MODES = 12  # of a function of anything else
_TRIALS = 32  # Sobol points for each constant that is searched for
_MOST_STEPS = 10  # of the descent from each of the best trials
_DECADES = (-2.0, 1.0)  # the range of the trials, in powers of ten about a constant's natural size
_FAINT = 1e-3  # of the peak: where a field on an unbounded axis shows nothing of a function


def with_functions(law: Law, fields: Fields) -> Law:
    """The law with a series for each unknown function, on its argument's range in the data."""
    calls = [factor for factor in all_factors(law.terms) if factor.kind == "function"]
    if not calls:
        return law
    sizes = _sizes(law, fields)
    values = fields.t.new_tensor([sizes.get(summand.name, 0.0) for summand in law.summands])
    fields = fields.given(LawUnknowns(law, values))
    functions = [
        function_of(name, [call.argument for call in calls if call.name == name], fields)
        for name in dict.fromkeys(call.name for call in calls)
    ]
    coefficients = [Summand((), name) for function in functions for name in function.coefficients]
    own = [summand for summand in law.summands if summand not in coefficients]
    return replace(law, summands=(*own, *coefficients), functions=tuple(functions))


def function_of(name: str, arguments: Sequence[Sequence[Term]], fields: Fields) -> Function:
    bases, frame = fields.space.bases, fields.state.frame
    match arguments[0]:
        case [Term([Factor("coordinate", _, [axis])], 1)] if not bases[axis].scales:
            centre, half = float(frame.shift[0, axis]), 1 / float(frame.scale[0, axis])
            low, high = (fields.units.lengths[axis] * (centre + s * half) for s in (-1, 1))
            return Function(name, low, high, MODES + bases[axis].periodic, bases[axis].periodic)
    size = fields.inner(()).abs().amax(1, keepdim=True)
    seen = size >= _FAINT * size.max() * any(basis.scales for basis in bases)
    values = torch.cat([fields.total(argument).real[seen] for argument in arguments])
    if not 0 < float(values.max() - values.min()) < math.inf:
        raise InputError(
            f"The argument of {name} in --model.known does not vary in these data. "
            f"Make {name} a constant."
        )
    kinds = {factor.kind for argument in arguments for factor in all_factors(argument)}
    modes = FEW_MODES if kinds & {"field", "input"} else MODES
    return Function(name, float(values.min()), float(values.max()), modes)


def starting_values(
    law: Law,
    weak: WeakForm,
    given: Mapping[str, float],
    highest: float,
    companions: Sequence[Summand] | None,
) -> tuple[dict[str, WeightedSummand], LawUnknowns]:
    """Starts by name for the given constants and those inside terms; and values for all unknowns.

    Args:
        highest: as for `WeakSearch.start`.
        companions: library terms that take part in the fit. They are searched for if None.
    """
    like = weak.fields.t
    if law.is_linear:
        own = [
            WeightedSummand(s, given[s.name], abs(given[s.name]) or 1.0)
            for s in law.summands
            if s.name in given
        ]
        return {one.summand.name: one for one in own}, LawUnknowns(
            law, like.new_zeros(len(law.summands))
        )
    fit = _WeakFit(law, weak, given)
    if companions is None and highest >= 0:
        fit.smooth()
        companions = fit.companions(highest)
    if further := [replace(s, name=f"_{n}") for n, s in enumerate(companions or ())]:
        fit = _WeakFit(replace(law, summands=(*law.summands, *further)), weak, given)
    fit.smooth()
    sizes = fit.dynamics.scales.cpu().numpy()[: len(law.summands)]
    values = fit.values[: len(sizes)] * sizes
    scales = np.maximum(np.abs(values), 0.1 * sizes)
    for function in law.functions:
        scales[law.columns(function)] = np.linalg.norm(values[law.columns(function)]) or 1.0
    plain = (
        not law.scaled
        and all(name in given for f in law.functions for name in f.coefficients)
        and law.functions
    )
    starts = {
        s.name: WeightedSummand(s, given.get(s.name, value) if s.terms or plain else value, scale)
        for s, value, scale in zip(law.summands, values.tolist(), scales.tolist(), strict=True)
        if s.name in given or not s.terms
    }
    return starts, LawUnknowns(law, like.new_tensor(values))


class _WeakFit:
    """
    Attributes:
        inner: the constants that stand inside terms. F is taken as linear in the others.
    """

    def __init__(self, law: Law, weak: WeakForm, given: Mapping[str, float]) -> None:
        """Set up the fit, and search for the inner constants that are not given."""
        fields, names = weak.fields, [summand.name for summand in law.summands]
        self.dynamics = dynamics = EquationDynamics(fields.space, fields.units, law, ()).to(
            fields.t.device
        )
        self.weak, sizes = weak, _sizes(law, fields)
        dynamics.scales.copy_(fields.t.new_tensor([sizes[n.partition("[")[0]] for n in names]))
        self.functions = [law.columns(function) for function in law.functions]
        coefficients = {n for columns in self.functions for n in columns}
        self.linear = [n for n, s in enumerate(law.summands) if s.terms or n in coefficients]
        self.inner = [n for n in range(len(law.summands)) if n not in self.linear]
        self.values = np.array([float(n not in coefficients) for n in range(len(law.summands))])
        self.values[[columns[0] for columns in self.functions]] = 1
        self.regressions = [
            WeakRegression(weak.target(n), 0 * weak.target(n), weak.noise(), weak.degrees)
            for n in range(len(dynamics.units.fields))
        ]
        for name, value in ((name, value) for name, value in given.items() if name in names):
            self.values[names.index(name)] = value / sizes[name.partition("[")[0]]
        self._search([n for n in self.inner if names[n] not in given])

    def companions(self, highest: float) -> list[Summand]:
        """The library terms that the weak form chooses when all constants may still move."""
        dynamics, weak, law = self.dynamics, self.weak, self.dynamics.law
        dynamics.constants.copy_(torch.as_tensor(self.values))
        weak.fields = fields = weak.fields.given(LawUnknowns(law, dynamics.values))
        termless = [n for n, summand in enumerate(law.summands) if not summand.terms]
        slopes, chosen = force_slopes(dynamics, fields, dynamics.force(fields), termless), []
        for field in (n for n in range(len(dynamics.units.fields)) if n not in law.second_order):
            beside = weak.columns((field_of(one, dynamics.units, field) for one in slopes), field)
            chosen += WeakSearch.start(weak, field, law, highest, beside).chosen
        return chosen

    def _search(self, columns: Sequence[int]) -> None:
        """Set these constants by a Sobol search and a descent from its best three points."""
        if not columns:
            return
        low, high = limits = self.dynamics.limits()[:, columns]

        def residuals(trial: np.ndarray) -> np.ndarray:
            self.values[columns] = trial
            with np.errstate(invalid="ignore", over="ignore"):
                design, target = self._linearised()
            if not (np.abs(np.c_[design, target]) < 1e100).all():
                return np.ones_like(target)
            design = design / (np.linalg.norm(design, axis=0) + 1e-300)
            return target - design @ np.linalg.lstsq(design, target, rcond=1e-7)[0]

        count = 2 ** math.ceil(math.log2(_TRIALS * len(columns)))
        share, sign = np.hsplit(qmc.Sobol(2 * len(columns), rng=0).random(count), 2)
        trials = 10 ** np.interp(share, (0, 1), _DECADES) * np.where(sign < 0.75, 1, -1)
        # Trials outside their bounds are spread between them, or placed near a lone bound.
        with np.errstate(invalid="ignore"):
            inside = np.where(np.isinf(low), high - abs(trials), low + abs(trials))
            inside = np.where(np.isinf(high - low), inside, low + share * (high - low))
        trials = np.where((low < trials) & (trials < high), trials, inside)
        in_time = (one for n, one in enumerate(trials) if not (n and deadline.passed()))
        starts = nsmallest(3, (WeakError.at(residuals, limits, one) for one in in_time), key=_error)
        fits = [minimise(one, _MOST_STEPS).objective for one in starts]
        self.values[columns] = min(fits, key=_error).parameters

    def smooth(self) -> None:
        """Fit the linear constants, with smooth functions and the residuals' size as the noise."""
        blocks, scaled = (
            [range(n := self.linear.index(one[0]), n + len(one)) for one in functions]
            for functions in (self.functions, self.dynamics.law.scaled)
        )
        for turn in range(4 if blocks else 1):
            design, target = self._linearised(reweigh=turn > 0)
            if not np.isfinite(np.c_[design, target]).all():
                raise InputError(
                    "--model.known is not finite on these data. Check its numbers, or give "
                    "--model.bounds or --model.start."
                )
            triangle = np.asarray(np.linalg.qr(np.c_[design, target], mode="r"))
            triangle /= (
                abs(triangle[-1, -1]) / math.sqrt(min(len(target), 10 * len(triangle))) + 1e-12
            )
            values = self.values[self.linear]
            held = gauges(scaled, values, design.T @ design) * abs(triangle).max()
            triangle = np.vstack([triangle, np.c_[held, held @ values]])
            precisions, _ = smoothness(triangle[:, :-1], triangle[:, -1], blocks)
            damping = np.diag((precisions + 1e-6) ** 0.5)
            stacked = np.vstack([triangle, np.pad(damping, ((0, 0), (0, 1)))])
            self.values[self.linear] = np.linalg.lstsq(stacked[:, :-1], stacked[:, -1])[0]

    def _linearised(self, reweigh: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The design matrix and target of the least-squares problem for the linear constants."""
        dynamics, weak = self.dynamics, self.weak
        dynamics.constants.copy_(torch.as_tensor(self.values))
        fields = weak.fields.given(LawUnknowns(dynamics.law, dynamics.values))
        force = dynamics.force(fields)
        rates, parts = [force, *force_slopes(dynamics, fields, force, self.linear)], []
        for field, regression in enumerate(self.regressions):
            columns = weak.columns((field_of(r, dynamics.units, field) for r in rates), field)
            if reweigh:
                self.regressions[field] = regression = regression.reweighed(columns[0])
            columns[0] = regression.target - columns[0]
            parts.append(regression.weighted(columns))
        target, design = np.hsplit(np.vstack(parts), [1])
        return design, target[:, 0] + design @ self.values[self.linear]


def _error(one: WeakError) -> float:
    return one.error


def _sizes(law: Law, fields: Fields) -> dict[str, float]:
    def measure(factor: Factor) -> np.ndarray:
        if any(term.factors for term in factor.exponent):
            factor = replace(factor, exponent=(Term((), 0.5),))
        size = float(fields.factor(factor).abs().square().mean().sqrt())
        return np.log([size or 1.0])

    units = fields.units
    return natural_sizes(
        law, measure, [np.log([f.amplitude / units.duration]) for f in units.fields]
    )
