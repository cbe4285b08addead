"""The law that the raw samples obey in weak form.

It guides the search under noise. Across shocks and kinks, which no states hold, it is the result.
"""

from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from sdelearn.discovery.score import COARSE, DISCRETISATION, NEARLY_RIGHT
from sdelearn.discovery.weak.equation import WeightedSummand
from sdelearn.discovery.weak.raw_regression import (
    RawEquation,
    RawRegression,
    cell_reynolds,
    flux_library,
)
from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.encoding.snapshots import with_glitches_mended
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.marginal import MOST_FREE
from sdelearn.estimation.raw_form import Flux, RawForm, roughness, roughness_of_signal
from sdelearn.estimation.records import Record
from sdelearn.symbolic.names import Names
from sdelearn.symbolic.parser import read_terms
from sdelearn.symbolic.terms import Summand

_UNRESOLVED = 1e-3  # the share of the field that a state must miss to suggest a front
_ABOVE_NOISE = 3.0  # times the noise, that it must miss as well
_FEWEST_TICKS = 30  # along each axis and in time, for the raw weak form to be used
_JUMP = 8.0  # the difference of neighbours that counts as a jump, in noise standard deviations
_WORSE = 16.0  # the excess χ² at which the likelihood's law loses to the raw weak form's
_LONGEST = 5  # the most terms of an equation that counts as short
_STEEP = 2.0  # the cell Reynolds number from which modes miss a front
_MOST_RECORDS = 8  # that the raw weak form uses
_MOST_FIELDS = 3  # with more, the raw weak form is not tried


class RawSearch:
    """The search on the raw samples' weak form.

    It finds short laws of real fields that fill a grid and have no inputs, and no others.
    """

    def __init__(self, encoded: EncodedData, names: Names, wanted: bool) -> None:
        self.encoded, self.names, units = encoded, names, encoded.units
        records = encoded.records[:_MOST_RECORDS]
        suits = not encoded.series.drive.signals and all(
            record.gridded
            and (shape := record.samples.values.shape)[1] == len(units.fields) <= _MOST_FIELDS
            and min(shape[0], *shape[2:]) >= _FEWEST_TICKS
            and bool(record.samples.values.isfinite().all())
            for record in records
        )
        self._records = records if suits and wanted else []

    @property
    def levels(self) -> list[float]:
        return [unit.level for unit in self.encoded.units.fields]

    @cached_property
    def forms(self) -> list[RawForm]:
        return [RawForm(record, self.encoded.units) for record in self._mended]

    @cached_property
    def _mended(self) -> list[Record]:
        """The records with glitches mended, since those would pass for fronts."""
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

        def unresolved(encoded: EncodedData) -> bool:
            return bool(encoded.misfits.quantile(0.9) > limit)

        whole = self.encoded
        return unresolved(whole) and unresolved(replace(whole, records=self._mended))

    @property
    def hides_fronts(self) -> bool:
        """Whether the law steepens fronts beyond any basis, even if noise hides them in samples."""
        if self.encoded.misfit < DISCRETISATION or self.unexplained > COARSE:
            return False
        form = self.forms[0]
        cells = np.maximum(form.steps, np.divide(form.lengths, MOST_FREE ** (1 / len(form.steps))))
        return any(
            cell_reynolds(form, one.left, one.terms, cells.tolist(), one.unseen) > _STEEP
            for one in self.equations
        )

    @property
    def has_sure_fronts(self) -> bool:
        """Whether the law makes fronts, and the samples jump or its diffusion is seen to be weak.

        Otherwise noise may only be hiding the terms that keep the field smooth.
        """
        if not self.hides_fronts:
            return False
        form = self.forms[0]
        steps = np.abs(np.diff(form.values[0], axis=1)).reshape(len(form.values[0]), -1).max(1)
        jumps = np.quantile(steps, 0.75) > _JUMP * form.noise[0]
        return jumps or any(sum(flux.orders) > 1 for one in self.equations for flux in one.terms)

    def prevails_over(self, dynamics: EquationDynamics, explains: bool) -> bool:
        """Whether the raw weak form's law should replace the likelihood's law, `dynamics`.

        It should if that fits far worse here; or if that does not explain the data, and has the
        same terms or some that are no fluxes. States that smooth a front call for terms that are
        not there.
        """
        names, form = self.names, self.forms[0]
        found = dict(zip(dynamics.law.summands, dynamics.values.tolist(), strict=True))
        library, same = list(flux_library(len(self.equations), len(names.axes))), True
        for one in self.equations:
            fluxes = {_summand(one.left, flux, names).terms: flux for flux in library}
            terms = {fluxes[s.terms]: found.pop(s) for s in list(found) if s.terms in fluxes}
            theirs, ours = (form.misfit(own | {one.left: -1}) for own in (terms, one.terms))
            if theirs > ours + _WORSE:
                return True
            same &= terms.keys() == one.terms.keys()
        return (same or bool(found)) and not explains

    @cached_property
    def equations(self) -> list[RawEquation]:
        """The best equation for each field. A lone field's may be of second order in time."""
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
                b if b.unexplained <= a.unexplained / 3 else a
                for a, b in zip(found, others, strict=True)
            ]
        if count == 1 and (found[0].unexplained > NEARLY_RIGHT or len(found[0].terms) > _LONGEST):
            second = RawRegression(self.forms, Flux((0,), (2, *still)), fluxes + rates).equation()
            short = len(second.terms) < _LONGEST and second.terms.keys() - rates
            if short and second.unexplained < found[0].unexplained / 3:
                return [second]
        return found

    @property
    def unexplained(self) -> float:
        """The share of the change that the worst equation misses; 1 if any is long or empty."""
        short = all(0 < len(one.terms) <= _LONGEST for one in self.equations)
        return max((one.unexplained for one in self.equations if short), default=1.0)

    @property
    def explains(self) -> bool:
        """Whether the law leaves only noise, and too little of it to hide a sizeable term."""
        clear = all(one.hidden < NEARLY_RIGHT for one in self.equations)
        return self.unexplained < DISCRETISATION and clear

    @property
    def is_of_second_order(self) -> bool:
        return self.unexplained < NEARLY_RIGHT and self.equations[0].left.orders[0] == 2

    def terms(self, names: Names) -> list[WeightedSummand]:
        return [
            WeightedSummand(_summand(one.left, flux, names), value, abs(value))
            for one in self.equations
            for flux, value in one.terms.items()
        ]


def _without_glitches(record: Record) -> Record:
    values = record.samples.values
    fields = [with_glitches_mended(own) for own in values.cpu().numpy().swapaxes(0, 1)]
    mended = values.new_tensor(np.stack(fields, 1))
    return replace(record, samples=replace(record.samples, values=mended))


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
