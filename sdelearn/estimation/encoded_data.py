"""Records, together with the states from which a fit of them starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import torch

from sdelearn.dynamics.equation import EquationDynamics
from sdelearn.dynamics.equation.rates import rate_error, rate_units, with_rates
from sdelearn.encoding.noise import CLEAN, Noise
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.estimation.noise import estimate_noise, residual_noise
from sdelearn.estimation.records import Record
from sdelearn.estimation.spectra import denoised
from sdelearn.spectral import Frame, Space, State
from sdelearn.spectral.frames import expand

FEW_PROBES = 16  # so few do not show a snapshot's shape, and any basis interpolates them all
_SHORTEST_STRETCH = 25  # least times in a stretch of thinned data
_MEDIAN = 5  # width of the median filter on frames
_FEW_TIMES = 8  # length of a short record, and the number of intervals in spot checks
_SUDDEN = 10  # factor over the usual change or error that marks a sudden start
SLIGHT = 1e-3  # share of the change between snapshots that is negligible


@dataclass(frozen=True)
class EncodedData:
    """The samples of all runs, with each snapshot expanded in one spectral space.

    Attributes:
        series: a trajectory for each record: its snapshots, each expanded alone.
        owners: the trajectory of each record, if records are parts of them.
        margins: as in `EquationDynamics`, if the domain reaches beyond the samples.
    """

    encoder: Encoder
    units: Units
    series: StateSeries
    records: Sequence[Record]
    margins: tuple[tuple[float, ...], ...] = ()
    owners: tuple[int, ...] = ()

    def to(self, device: torch.device) -> "EncodedData":
        records = [record.to(device) for record in self.records]
        return replace(self, series=self.series.to(device), records=records)

    def with_rates(self, fields: Sequence[int]) -> "EncodedData":
        """The same data, with a hidden field for the rate of each of these fields."""
        if not fields:
            return self
        units = rate_units(self.series, self.encoder.space, self.units, fields)
        series = with_rates(self.series, self.encoder.space, units, fields)
        return replace(self, units=units, series=series)

    def in_terms_of(self, dynamics: EquationDynamics) -> "EncodedData":
        """The same data, with the hidden fields that a law has."""
        space, units, fields = self.encoder.space, dynamics.units, dynamics.law.second_order
        return (
            replace(self, units=units, series=with_rates(self.series, space, units, fields))
            if fields
            else self
        )

    def about(self, levels: Sequence[float]) -> "EncodedData":
        """The same data, for laws in the fields less these levels, which default to 0."""
        pairs = zip(self.units.fields, levels or [0.0] * len(self.units.fields), strict=True)
        units = replace(self.units, fields=tuple(replace(unit, level=own) for unit, own in pairs))
        return self if units == self.units else replace(self, units=units)

    def after_sudden_start(self) -> "EncodedData":
        """The data without the first snapshots, while a boundary layer in them is unresolved.

        A start that does not suit the wall makes such a layer. Its states are then far less exact
        than later ones, or some samples jump in the first interval as none do in the next.
        """
        walled = any(not (basis.periodic or basis.scales) for basis in self.encoder.space.bases)
        shortest = min(len(record.times) for record in self.records)
        if self.owners or not (walled and shortest > _FEW_TIMES and self.records[0].gridded):
            return self

        def jumps(record: Record) -> bool:
            first, second = record.samples.values[:3].diff(dim=0).abs().nan_to_num()
            return bool(first.max() > 2 * second.max() and first.max() > _SUDDEN * first.median())

        errors = self.series.uncertainty[:, :shortest].amax(0)
        rough = errors[: shortest // _FEW_TIMES] > max(
            _SUDDEN * float(errors.median()), CLEAN / _SUDDEN**2
        )
        count = max(
            int(rough.nonzero().max()) + 1 if rough.any() else 0, any(map(jumps, self.records))
        )
        later = [record[count:] for record in self.records]
        return replace(self, series=self.series[:, count:], records=later) if count else self

    def with_orders(self, orders: Sequence[int]) -> "EncodedData":
        """The same data, with the states padded or truncated to other orders."""
        encoder = self.encoder.with_orders(orders)
        states = encoder.space.adopt(self.series.states, self.encoder.space)
        return replace(self, encoder=encoder, series=replace(self.series, states=states))

    @property
    def probes(self) -> float:
        """How many fixed sensors there are along a line; infinite in any other arrangement."""
        record = self.records[0]
        fixed = record.stationary and self.encoder.space.dimensions == 1
        return record.samples.values.shape[-1] if fixed else math.inf

    @property
    def highest_derivative(self) -> float:
        """The highest order of derivative that the probes can show.

        With a higher one, waves that hide between them would fit anything.
        """
        return max(2, (self.probes - 1) / 2)

    @property
    def is_clean(self) -> bool:
        return self.misfit < CLEAN

    @property
    def misfit(self) -> float:
        return float(self.misfits.median())

    @cached_property
    def misfits(self) -> torch.Tensor:
        """The relative distance of some of the first record's states from their samples."""
        record = self.records[0][:: math.ceil(len(self.records[0].times) / 16)]
        states = self._interpolated(0, record)
        visible = State(states.coefficients[:, : record.samples.values.shape[1]], states.frame)
        return self.encoder.misfit(record.samples, visible)

    @cached_property
    def fixes_states(self) -> bool:
        """Whether each snapshot gives its state with an error far below the change to the next."""
        space, series = self.encoder.space, self.series[self._owner(0)]
        series = series[self.series.valid[self._owner(0)]]
        counts = [r.samples.values.isfinite().flatten(2).sum(-1).min() for r in self.records]
        if min(map(int, counts)) < space.size or len(series) < 2 or not self.is_clean:
            return False
        firsts = torch.arange(0, len(series) - 1, math.ceil(len(series) / _FEW_TIMES))
        before, after = series.states[firsts], series.states[firsts + 1]
        change = space.squared_distance(before, after).sum() / space.squared_norm(after).sum()
        error = max(self.misfit, float(series.uncertainty.median()))
        if not error < SLIGHT * math.sqrt(change):
            return False
        hidden = after.coefficients.shape[1] > self.records[0].samples.values.shape[1]
        if hidden and rate_error(series[None, : 2 * _FEW_TIMES]) > SLIGHT:
            return False
        return residual_noise(self.records, self.starts(), space, self.units).is_clean

    def snapshot_noise(self) -> Noise:
        """The noise, estimated with no law from what a few snapshots' own states leave."""
        few = self.thinned(2 * _SHORTEST_STRETCH)
        parts = [few._interpolated(*pair) for pair in enumerate(few.records)]
        pairs = zip(parts, few.records, strict=True)
        fitted = [self.encoder.space.decode(own, record.samples.points) for own, record in pairs]
        return estimate_noise(few.records, fitted, self.units)[0]

    def starts(self) -> State:
        """The states at the times of all records in turn, interpolated between snapshots."""
        parts = [self._interpolated(*pair, not self.is_clean) for pair in enumerate(self.records)]
        space = self.encoder.space
        if space.dimensions > 1 and not self.is_clean and not any(b.scales for b in space.bases):
            parts = list(map(_smooth_in_time, parts))
        return State.cat(parts)

    def _interpolated(self, number: int, record: Record, smooth: bool = False) -> State:
        number = self._owner(number)
        own = self.series[number, : int(self.series.valid[number].sum())]
        if not smooth or not any(basis.scales for basis in self.encoder.space.bases):
            near = torch.searchsorted(own.times.contiguous(), record.times[[0, -1]]).tolist()
            own = own[max(near[0] - 2, 0) : near[1] + 2]
        after = torch.searchsorted(own.times.contiguous(), record.times.contiguous())
        after = after.clamp(1, len(own.times) - 1)
        share = (record.times - own.times[after - 1]) / own.times.diff()[after - 1]
        vectors = (
            in_smooth_frames(self.encoder.space, own.states) if smooth else own.states
        ).to_vector()
        return own.states.from_vector(
            vectors[after - 1].lerp(vectors[after], share.clamp(0, 1)[:, None])
        )

    def in_stretches(self, length: int) -> "EncodedData":
        """The data with long records cut into equal parts of at most `length` times."""
        parts = [
            (number, record[int(steps[0]) : int(steps[-1]) + 1])
            for number, record in enumerate(self.records)
            for steps in np.array_split(
                range(len(record.times)), math.ceil(len(record.times) / length)
            )
        ]
        return replace(
            self,
            records=[record for _, record in parts],
            owners=tuple(self._owner(n) for n, _ in parts),
        )

    def _owner(self, number: int) -> int:
        return self.owners[number] if self.owners else number

    def thinned(self, room: int, shortest: int = _SHORTEST_STRETCH) -> "EncodedData":
        """A subset of about `room` times, in stretches from all over the records."""
        counts = [len(record.times) for record in self.records]
        if sum(counts) <= room:
            return self
        length = min(max(counts), max(shortest, room // max(3, len(counts))))
        stretches = [
            (number, round(first))
            for number, count in enumerate(counts)
            for first in np.linspace(0, max(count - length, 0), math.ceil(count / length))
        ]
        picks = np.linspace(0, len(stretches) - 1, max(2, room // length)).round().astype(int)
        chosen = [stretches[pick] for pick in np.unique(picks)]
        records = [self.records[number][first : first + length] for number, first in chosen]
        return replace(self, records=records, owners=tuple(self._owner(n) for n, _ in chosen))


def _smooth_in_time(states: State) -> State:
    """The states denoised in time.

    A fit moves only the largest entries, and noise in the others would pass for a forcing.
    """
    entries = states.coefficients.flatten(1)
    if len(entries) < 3 * _MEDIAN:
        return states
    variance = entries.diff(4, 0).square().mean(0) / math.comb(8, 4) + 1e-100
    return State(denoised(entries, variance).view_as(states.coefficients), states.frame)


def in_smooth_frames(space: Space, states: State) -> State:
    """The same fields, expanded in frames that are smoothed over time.

    Noise makes the frames of snapshots jitter, and following that takes many small steps.
    """
    track = torch.cat([states.frame.log_scale, states.frame.shift], -1)
    if len(track) < 3 * _MEDIAN or not any(basis.scales for basis in space.bases):
        return states
    jitter = (track.diff(2, 0).abs().median(0).values / 1.65).square() + 1e-30
    inner = track.unfold(0, _MEDIAN, 1).median(-1).values
    track = torch.cat([track[: _MEDIAN // 2], inner, track[-(_MEDIAN // 2) :]])
    line = inner[0].lerp(inner[-1], torch.linspace(0, 1, len(track)).to(track)[:, None])
    frame = Frame(*(line + denoised(track - line, 2 * jitter)).chunk(2, -1))
    return expand(space, partial(space.decode, states), frame)
