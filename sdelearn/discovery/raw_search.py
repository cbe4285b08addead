"""The law that the raw samples obey in weak form.

It guides the search under noise. Across shocks and kinks, which no states hold, it is the result.
"""

import math
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import block_diag

from sdelearn.discovery.assessment import DISCRETISATION
from sdelearn.discovery.attempt import Attempt, Outcome
from sdelearn.discovery.known import Known
from sdelearn.discovery.options import EquationOptions
from sdelearn.discovery.raw_form import Flux, RawForm, roughness, roughness_of_signal
from sdelearn.discovery.raw_regression import (
    RawEquation,
    RawRegression,
    cell_reynolds,
    flux_library,
)
from sdelearn.discovery.search import Weighted
from sdelearn.discovery.sense import COARSE
from sdelearn.discovery.walls import NEARLY_RIGHT
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.boundary import BOTH, LOWER, UPPER, Condition, finite_ends
from sdelearn.dynamics.equation.estimates import confounded
from sdelearn.dynamics.equation.verdict import Verdict
from sdelearn.dynamics.uncertainty import Uncertainty
from sdelearn.encoding.noise import Noise
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.snapshots import with_glitches_mended
from sdelearn.estimation.expansion import Expansion
from sdelearn.estimation.marginal import MOST_FREE
from sdelearn.estimation.records import Record
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.parser import read_terms
from sdelearn.symbolic.terms import Summand

_UNRESOLVED = 1e-3  # of the field, missed by a state
_ABOVE_NOISE = 3.0  # times
_FEWEST_TICKS = 30  # along each axis and in time
_JUMP = 8.0  # between neighbours, in standard deviations of the noise
_WORSE = 16.0  # in χ²
_LONGEST = 5
_STEEP = 2.0  # the cell Reynolds number from which modes miss a front
_MOST_RECORDS = 8
_MOST_FIELDS = 3


class RawSearch:
    """For short laws of real fields that fill a grid and have no inputs; others get none."""

    def __init__(
        self, expansion: Expansion, known: Known, options: EquationOptions, any_order: bool
    ) -> None:
        self.expansion, self.known, self.options = expansion, known, options
        self.any_order, units = any_order, expansion.units
        records = expansion.records[:_MOST_RECORDS]
        suits = not expansion.series.drive.signals and all(
            record.gridded
            and (shape := record.samples.values.shape)[1] == len(units.fields) <= _MOST_FIELDS
            and min(shape[0], *shape[2:]) >= _FEWEST_TICKS
            and bool(record.samples.values.isfinite().all())
            for record in records
        )
        self._records = records if suits and not options.known and options.terms is None else []

    @cached_property
    def forms(self) -> list[RawForm]:
        return [RawForm(record, self.expansion.units) for record in self._mended]

    @cached_property
    def _mended(self) -> list[Record]:
        """Glitches would pass for fronts."""
        return list(map(_without_glitches, self._records))

    @property
    def shows_fronts(self) -> bool:
        """Whether states miss detail that stands far above the noise."""
        if not self._records:
            return False
        values = self._records[0].samples.values.cpu().numpy()
        # Misfits are relative to each snapshot, so the noise is too: it grows as a field decays.
        sizes = np.sqrt(np.square(values).reshape(len(values), -1).mean(1))
        noise = max(_ABOVE_NOISE * roughness(values), roughness_of_signal(values))
        limit = max(_UNRESOLVED, noise / (np.quantile(sizes, 0.1) + 1e-300))

        def unresolved(expansion: Expansion) -> bool:
            return bool(expansion.misfits.quantile(0.9) > limit)

        whole = self.expansion
        return unresolved(whole) and unresolved(replace(whole, records=self._mended))

    @property
    def hides_fronts(self) -> bool:
        """Whether the law steepens fronts beyond any modes, which noise keeps from showing."""
        if self.expansion.misfit < DISCRETISATION or self.missed > COARSE:
            return False
        form = self.forms[0]
        cells = np.maximum(form.steps, np.divide(form.lengths, MOST_FREE ** (1 / len(form.steps))))
        return any(
            cell_reynolds(form, one.left, one.terms, cells.tolist(), one.unseen) > _STEEP
            for one in self.equations
        )

    @property
    def has_sure_fronts(self) -> bool:
        """Whether the samples jump, or the law's own diffusion is seen to be too weak. Otherwise
        noise may only be hiding the terms that keep the field smooth."""
        if not self.hides_fronts:
            return False
        form = self.forms[0]
        steps = np.abs(np.diff(form.values[0], axis=1)).reshape(len(form.values[0]), -1).max(1)
        jumps = np.quantile(steps, 0.75) > _JUMP * form.noise[0]
        return jumps or any(sum(flux.orders) > 1 for one in self.equations for flux in one.terms)

    def prevails_over(self, outcome: Outcome) -> bool:
        """Whether the likelihood's law is the same and leaves structure, or fits far worse here.

        States that smooth a front call for terms that are not there.
        """
        dynamics, names, form = outcome.assessment.dynamics, self.known.names, self.forms[0]
        found = dict(zip(dynamics.law.summands, dynamics.values.tolist(), strict=True))
        library, same = list(flux_library(len(self.equations), len(names.axes))), True
        for one in self.equations:
            fluxes = {_summand(one.left, flux, names).terms: flux for flux in library}
            terms = {fluxes[s.terms]: found.pop(s) for s in list(found) if s.terms in fluxes}
            theirs, ours = (form.misfit(own | {one.left: -1}) for own in (terms, one.terms))
            if theirs > ours + _WORSE:
                return True
            same &= terms.keys() == one.terms.keys()
        return (same or bool(found)) and not outcome.leaves_little

    @cached_property
    def equations(self) -> list[RawEquation]:
        """The best short one for each field. A lone field may be of second order in time."""
        if not self.forms:
            return []
        count, axes = len(self.forms[0].values), len(self.forms[0].steps)
        fluxes, still = list(flux_library(count, axes)), [0] * axes
        rates = [Flux((field,), (1, *still)) for field in range(count)]
        found = [RawRegression(self.forms, rate, fluxes).equation() for rate in rates]
        if any(doubts := [form.doubting_jumps() for form in self.forms]):
            forms = [doubt or form for doubt, form in zip(doubts, self.forms, strict=True)]
            # A steep front that the samples do resolve is worth its full weight.
            others = (RawRegression(forms, rate, fluxes).equation() for rate in rates)
            found = [
                b if b.missed <= a.missed / 3 else a for a, b in zip(found, others, strict=True)
            ]
        if count == 1 and (found[0].missed > NEARLY_RIGHT or len(found[0].terms) > _LONGEST):
            second = RawRegression(self.forms, Flux((0,), (2, *still)), fluxes + rates).equation()
            short = len(second.terms) < _LONGEST and second.terms.keys() - rates
            if short and second.missed < found[0].missed / 3:
                return [second]
        return found

    @property
    def missed(self) -> float:
        """The share of the change that the worst equation leaves; all, if one is long or empty."""
        short = all(0 < len(one.terms) <= _LONGEST for one in self.equations)
        return max((one.missed for one in self.equations if short), default=1.0)

    @property
    def explains(self) -> bool:
        """Whether it leaves only noise, and too little for a term of any weight to hide in."""
        clear = all(one.hidden < NEARLY_RIGHT for one in self.equations)
        return self.missed < DISCRETISATION and clear

    @property
    def is_of_second_order(self) -> bool:
        return self.missed < NEARLY_RIGHT and self.equations[0].left.orders[0] == 2

    def terms(self, names: Names) -> list[Weighted]:
        return [
            Weighted(_summand(one.left, flux, names), value, abs(value))
            for one in self.equations
            for flux, value in one.terms.items()
        ]

    def law(self, limit: float) -> tuple[EquationDynamics, Encoder] | None:
        """Ready to forecast, if it misses no more than `limit` of the change."""
        equations, expansion, missed = self.equations, self.expansion, self.missed
        if missed > limit:
            return None
        known = self.known.of_second_order() if self.is_of_second_order else self.known
        options = replace(self.options, known="0", terms="none")
        attempt = Attempt(expansion, known, options, self.any_order)
        terms = self.terms(known.names)
        dynamics = attempt.assembly.of_terms(terms, ())
        if any(len(flux.fields) > 1 and any(flux.orders) for e in equations for flux in e.terms):
            dynamics.viscosity = _speed(expansion)
            dynamics.conditions += _held_slopes(dynamics)
        scales = np.array([one.scale for one in terms])
        covariance = block_diag(*(one.covariance for one in equations)) / np.outer(scales, scales)
        loose = confounded(dynamics.law, dynamics.constants.tolist(), covariance)
        doubtful = bool(loose) or not all(one.settled for one in equations)
        dynamics.verdict = Verdict.of(
            missed, only_noise=True, converged=True, doubtful=doubtful, by_weak_form=True
        )
        sizes = zip(self.forms[0].noise, expansion.units.fields, strict=True)
        noise = Noise(tuple(((size / unit.amplitude) ** 2, 0.0, 1.0, 0.0) for size, unit in sizes))
        smoothed = float((expansion.misfits.max() ** 2 - expansion.misfits.min() ** 2).sqrt())
        rows = tuple(map(tuple, covariance.tolist()))
        dynamics.uncertainty = Uncertainty(noise, max(missed, smoothed), rows)
        return dynamics, attempt.expansion.encoder


def _without_glitches(record: Record) -> Record:
    values = record.samples.values
    fields = [with_glitches_mended(own) for own in values.cpu().numpy().swapaxes(0, 1)]
    mended = values.new_tensor(np.stack(fields, 1))
    return replace(record, samples=replace(record.samples, values=mended))


def _held_slopes(dynamics: EquationDynamics) -> tuple[Condition, ...]:
    """Ripples may run in where the law itself lets nothing in, so the slope is held there."""
    held = {
        (c.field, c.axis, end)
        for c in dynamics.conditions
        for end in (LOWER, UPPER)
        if c.end in (end, BOTH)
    }
    return tuple(
        Condition(field, axis, end, 1)
        for field in range(len(dynamics.visible_units.fields))
        for axis, basis in enumerate(dynamics.space.bases)
        for end in finite_ends(basis)
        if (field, axis, end) not in held
    )


def _summand(left: Flux, flux: Flux, names: Names) -> Summand:
    powers = {names.fields[n]: flux.fields.count(n) for n in flux.fields}
    if flux.orders[0]:
        powers = {f"{names.fields[0]}_t": 1}
    text = (
        "*".join(name if power == 1 else f"{name}**{power}" for name, power in powers.items())
        or "1"
    )
    along = [name for name, n in zip(names.axes, flux.orders[1:], strict=True) for _ in range(n)]
    text = reduce(lambda inner, axis: f"d{axis}({inner})", along, text)
    text += f"/{flux.divisor}" * (flux.divisor > 1)
    side = names.left_side(left.fields[0] + left.orders[0] - 1)
    terms = read_terms(f"{side} = {text}", names)
    return Summand(terms, text=text if len(terms) > 1 else "")


def _speed(expansion: Expansion) -> float:
    """That of the fronts, in inner units. Differences over many ticks stand out of the noise."""
    record, space = expansion.records[0], expansion.encoder.space
    values = space.decode(expansion.starts()[: len(record.times)], record.samples.points)
    stride = math.ceil(len(values) / 16)
    change = values[::stride].diff(dim=0).abs().mean() / record.times[::stride].diff().mean()
    slopes = [values.diff(dim=a).abs().mean() / step for a, step in enumerate(record.steps, 2)]
    return float(change / (sum(slopes) + 1e-300))
