"""The form of a closure: it grows while it fits better, and validation picks the size."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from sdelearn import deadline
from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.closure.form import ClosureForm
from sdelearn.errors import DivergenceError
from sdelearn.estimation.closure.innovations import Innovations
from sdelearn.estimation.closure.matching import Matching
from sdelearn.estimation.closure.runs import GAIN, TrainingRuns, ValidationRuns
from sdelearn.estimation.estimate import estimate

WORK = 45 * deadline.SECOND  # the allowance for the whole search for a form

_LAST_GAIN = 1 / 10  # a lower gain of tracking, which is tried on the final form
_FIRST_STEPS, _MOST_STEPS, _MATCHING_STEPS = 3, 10, 30  # to screen, finish and match integrals
_BETTER = 0.95  # a larger form must lower the misfit and the validation error by this factor
_LARGEST = ClosureForm(position=6, hidden=2, units=24, detail=14)  # a form stops growing at these


@dataclass(frozen=True)
class ClosureTrial:
    """A fitted closure, and the error of its validation forecasts as a share of their change."""

    fit: Innovations
    error: float

    @property
    def closure(self) -> ClosureDynamics:
        return self.fit.closure

    @property
    def form(self) -> ClosureForm:
        return self.closure.layout.form


class ClosureSearch:
    def __init__(self, training: TrainingRuns, validation: ValidationRuns, work: float) -> None:
        self.training, self.validation, self.work, self.spent = training, validation, work, 0.0

    def trials(self, start: ClosureDynamics) -> Iterator[ClosureTrial]:
        """Yield each trial that becomes the best, as the form grows and is then simplified."""
        first = self._started(start)
        best = self._validated(first.closure.with_gain(GAIN), first)
        yield (last := best)
        # Growth goes on past a worse trial, since a part may show in validation only together with
        # another.
        while not last.fit.leaves_noise and (larger := self._grown(last)):
            if (last := larger).error < _BETTER * best.error:
                yield (best := last)
        for part in "position", "units", "reaction", "flux":
            form = best.form
            if getattr(form, part) and (part != "flux" or form.reaction):
                simpler, cost = best.fit.without(
                    replace(form, **{part: type(getattr(form, part))()})
                )
                # A near tie goes to the simpler form.
                if cost < 1 / _BETTER and (
                    other := self._kept_if_better(best, simpler, 1 / _BETTER**2)
                ):
                    yield (best := other)
        if other := self._kept_if_better(best, best.closure.with_gain(_LAST_GAIN), 1):
            yield other

    def _grown(self, best: ClosureTrial) -> ClosureTrial | None:
        """Of the two larger forms that fit best after a few steps, the better on validation."""
        closures, form = list(map(best.closure.with_form, self._larger(best.closure))), best.form
        if not form.units:
            # A filter may matter only through a steep function of it, so filters and a network also
            # start afresh together.
            local = best.closure.with_form(replace(form, filters=0))
            filters = max(form.filters, local.layout.axes + 1)
            both = replace(form, filters=filters, detail=10, units=_LARGEST.units // 2)
            closures.append(local.with_form(both))
        entries = list[Innovations]()
        for closure in sorted(closures, key=self.training.work):
            if self.spent + 2 * _FIRST_STEPS * self.training.work(closure) > self.work:
                break
            entry = self._started_if_stable(closure)
            if entry and entry.variance < _BETTER * best.fit.variance:
                entries.append(entry)
                if entry.leaves_noise:
                    break
        finished, leading = list[ClosureTrial](), sorted(entries, key=lambda one: one.variance)[:2]
        # Validation cannot rank forms that leave only noise, so the smaller has the first chance.
        if ending := any(entry.leaves_noise for entry in leading):
            leading.sort(key=lambda one: len(one.parameters))
        for entry in leading:
            finished.append(other := self._validated(entry.closure, entry))
            enough = other.fit.leaves_noise or (self.spent > self.work / 2 and not ending)
            if enough and other.error < _BETTER * best.error:
                break
        return min(finished, key=lambda one: one.error, default=None)

    def _larger(self, closure: ClosureDynamics) -> Iterator[ClosureForm]:
        layout = closure.layout
        form, axes = layout.form, layout.axes
        more = replace(form, filters=max(form.filters, axes) + 1)
        if form.filters <= axes + 1:
            yield more
        if not (layout.scales.unbounded or all(basis.periodic for basis in layout.box.bases)):
            yield replace(form if form.filters else more, padded=not form.padded)
        if form.position < _LARGEST.position / axes:
            yield replace(form, position=form.position + math.ceil(3 / axes))
        if form.hidden < _LARGEST.hidden and self.training.has_starts:
            yield replace(form, hidden=form.hidden + 1)
        if form.units < _LARGEST.units:
            yield replace(form, units=2 * form.units or _LARGEST.units // 4)
        if form.filters and form.detail < _LARGEST.detail:
            yield replace(form, detail=form.detail + 4)

    def _kept_if_better(
        self, best: ClosureTrial, closure: ClosureDynamics, margin: float
    ) -> ClosureTrial | None:
        try:
            other = self._validated(closure, best.fit)
        except DivergenceError:
            return None
        return other if other.error < margin * best.error else None

    def _started_if_stable(self, closure: ClosureDynamics) -> Innovations | None:
        try:
            return self._started(closure)
        except DivergenceError:
            return None

    def _started(self, closure: ClosureDynamics) -> Innovations:
        """Start a fit, from the result of integral matching if that has the lower misfit.

        Integral matching cannot fit hidden fields, so a form that has them skips it.
        """
        if not closure.layout.form.hidden:
            matching = Matching(**vars(self.training))
            fit = self._minimised(Innovations.at(matching, closure, {}, False), _MATCHING_STEPS)
            matched = self.training.resolved(fit.closure)
            if self.training.misfit(matched) < self.training.misfit(closure):
                return self._fitted(matched, 1)
        return self._fitted(closure, _FIRST_STEPS)

    def _validated(self, closure: ClosureDynamics, like: Innovations) -> ClosureTrial:
        fit = self._fitted(closure, _MOST_STEPS, like)
        return ClosureTrial(fit, self.validation.error(fit.closure))

    def _fitted(
        self, closure: ClosureDynamics, steps: int, like: Innovations | None = None
    ) -> Innovations:
        """Fit a closure. With `like`, its priors are taken and adapted; else they stay fixed."""
        closure = self.training.resolved(closure)
        start = Innovations.at(self.training, closure, like.factors if like else {}, bool(like))
        return self._minimised(start, steps)

    def _minimised(self, start: Innovations, steps: int) -> Innovations:
        for fit in estimate(start, steps):
            self.spent += start.training.work(fit.objective.closure)
            if self.spent > self.work / _BETTER**4:
                break
        return fit.objective
