"""How a model turns a field into a state: its space, its frame rule and its fixed frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn import deadline
from sdelearn.encoding.projection.framing import fit_in_own_frame, sample_frame
from sdelearn.encoding.projection.prior import geometric_spectrum
from sdelearn.encoding.projection.regression import MOST_MODES_APIECE, Posterior
from sdelearn.errors import InputError
from sdelearn.spectral import Frame, Points, Samples, Space, State
from sdelearn.spectral.frames import FRAME_RULES, Field, expand, follow_moments, minimise_indicator

_WORKSPACE = 2**18  # array elements per chunk of snapshots, to bound memory
_MOST_POINTS = 8192  # least size of the parts into which a snapshot with very many points is split


@dataclass(frozen=True)
class Encoder:
    """The map from samples of a field to states: a space, a frame rule and a prior.

    Attributes:
        log_scale, shift: per axis; the frame where it cannot move, and a first guess where it can.
        stretch: per axis, the factor between β and the β that the moments of |u|² give.
        spectra: per axis, the expected size of each mode's coefficient, up to a factor. It damps
            noise and decides what the samples leave open. None stands for a geometric decay.
        walls: whether the ends are known to be walls, behind which a field may have mirror images.
    """

    space: Space
    log_scale: tuple[float, ...]
    shift: tuple[float, ...]
    stretch: tuple[float, ...]
    rule: str = "moments"
    spectra: tuple[tuple[float, ...], ...] | None = None
    walls: bool = False

    def __post_init__(self) -> None:
        if self.rule not in FRAME_RULES:
            raise InputError(
                f"No frame rule is called {self.rule!r}. Set --data.frame to one of {FRAME_RULES}."
            )

    @property
    def prior(self) -> tuple[tuple[float, ...], ...]:
        return self.spectra or tuple(map(geometric_spectrum, self.space.bases))

    def rest_frame(self, *batch: int) -> Frame:
        parts = torch.tensor([self.log_scale, self.shift], dtype=torch.float64)
        return Frame(parts[0].repeat(*batch, 1), parts[1].repeat(*batch, 1))

    def encode_function(self, field: Field, guess: Frame) -> State:
        """Expand functions that can be evaluated anywhere, in the frames that the rule gives."""
        stretch = torch.tensor(self.stretch, dtype=torch.float64)
        frame = follow_moments(self.space, field, guess, stretch)
        if self.rule == "indicator":
            frame = minimise_indicator(self.space, field, frame)
        return expand(self.space, field, frame)

    def encode(self, samples: Samples) -> tuple[State, Tensor]:
        """States of sampled snapshots, and the relative error that noise leaves in each."""
        samples = checked(samples)
        step = max(1, _WORKSPACE // self._footprint(samples))
        chunks = range(0, len(samples.values), step)
        states, errors = zip(*(self._encode(samples[i : i + step]) for i in chunks), strict=True)
        return State.cat(states), torch.cat(errors)

    def fit(self, samples: Samples, guess: Frame | None = None, rounds: int = 25) -> Posterior:
        """The posterior of the coefficients, each snapshot in the frame of its own moments."""
        like, guess = samples.values, guess or self.first_frame(samples)
        priors, stretch = list(map(like.new_tensor, self.prior)), like.new_tensor(self.stretch)
        return fit_in_own_frame(self.space, priors, guess, stretch, samples, rounds, self.walls)

    def first_frame(self, samples: Samples) -> Frame:
        """The frame given by the moments of the samples, before any fit."""
        like, rest = samples.values, self.rest_frame(len(samples.values))
        rest = Frame(rest.log_scale.to(like), rest.shift.to(like))
        return sample_frame(self.space, samples, rest, like.new_tensor(self.stretch))

    def misfit(self, samples: Samples, state: State) -> Float[Tensor, " snapshot"]:
        """The relative L² distance of states from their samples, the samples' noise included."""
        difference = (self.space.decode(state, samples.points) - samples.values).nan_to_num(0.0)
        norm = samples.points.integrate(samples.values.nan_to_num(0.0).square())
        return (samples.points.integrate(difference.square()) / norm.clamp(min=1e-300)).sqrt()

    def with_orders(self, orders: Sequence[int]) -> "Encoder":
        """The same bases at other orders, and without the learned spectra."""
        return replace(self, space=self.space.with_orders(orders), spectra=None)

    @staticmethod
    def product(axes: Sequence["Encoder"]) -> "Encoder":
        """The tensor product of one-dimensional encoders; the inverse of `along`."""
        parts = [(*a.space.bases, *a.log_scale, *a.shift, *a.stretch) for a in axes]
        bases, log_scale, shift, stretch = zip(*parts, strict=True)
        return Encoder(Space(bases), log_scale, shift, stretch)

    def along(self, axis: int) -> "Encoder":
        """The one-dimensional encoder of `axis`."""
        own = slice(axis, axis + 1)
        frame = self.log_scale[own], self.shift[own], self.stretch[own]
        return Encoder(Space(self.space.bases[own]), *frame, self.rule)

    def _encode(self, samples: Samples) -> tuple[State, Tensor]:
        deadline.check()
        if samples.points.rank == 1 and samples.values.shape[-1] > 2 * _MOST_POINTS:
            return self._encode_in_parts(samples)
        fit = self.fit(samples)
        if self.rule == "moments" or not any(basis.scales for basis in self.space.bases):
            return fit.state, fit.uncertainty
        # The frequency indicator must see the noise, so this expansion has more modes, undamped.
        count = float(fit.count.min())
        # Up to twice the order, as long as four samples remain for each mode.
        growth = min(2.0, max(1.0, (count / 4 / self.space.size) ** (1 / self.space.dimensions)))
        rich = self.with_orders([min(b.max_order, int(growth * b.order)) for b in self.space.bases])
        rich = replace(rich, spectra=tuple((1.0,) * size for size in rich.space.shape))
        raw = rich.fit(samples, fit.state.frame, rounds=1)
        field = partial(rich.space.decode, raw.state)
        frame = minimise_indicator(self.space, field, fit.state.frame)
        return expand(self.space, field, frame), raw.uncertainty

    def _encode_in_parts(self, samples: Samples) -> tuple[State, Tensor]:
        """Average the fits to random subsets of the points, to bound memory."""
        like = samples.values
        shuffled = torch.randperm(like.shape[-1], generator=torch.Generator().manual_seed(0))
        frame = None
        total = variance = count = like.new_zeros(())
        for index in shuffled.to(like.device).tensor_split(like.shape[-1] // _MOST_POINTS):
            points = Points(tuple(x[..., index] for x in samples.points.coordinates), True)
            part = Samples(points, like[..., index])
            fit = self.fit(part) if frame is None else self.fit(part, frame, rounds=1)
            frame, weight = fit.state.frame, fit.count[..., None]
            total, count = total + weight * fit.state.coefficients, count + weight
            variance = variance + weight**2 * fit.variance
        mean = replace(
            fit, state=State(total / count, fit.state.frame), variance=variance / count**2
        )
        field = partial(self.space.decode, mean.state)
        return self.encode_function(field, mean.state.frame), mean.uncertainty

    def _footprint(self, samples: Samples) -> int:
        """About how many numbers the largest array of a fit holds for each snapshot."""
        values = samples.values[0]
        if samples.points.scattered:
            return values.numel() + values.shape[-1] * self.space.size
        holes = self.space.size <= MOST_MODES_APIECE and bool(samples.values.isnan().any())
        axes = zip(values.shape[1:], self.space.bases, strict=True)
        own = sum(ticks * basis.size for ticks, basis in axes if basis.scales or holes)
        return values.numel() + own + len(values) * math.prod(self.space.shape)

    def to_config(self) -> dict[str, Any]:
        return {**vars(self), "space": self.space.to_config()}

    @staticmethod
    def from_config(config: dict[str, Any]) -> "Encoder":
        return Encoder(**{**config, "space": Space.from_config(config["space"])})


def checked(samples: Samples) -> Samples:
    """The samples in float64; raises if a snapshot lacks a field or has an infinite value."""
    if not samples.values.numel() or samples.values.isnan().flatten(2).all(-1).any():
        raise InputError("A snapshot has no value of a field: all are missing. Leave it out.")
    if samples.values.isinf().any():
        raise InputError("A snapshot has an infinite value. Mark it as missing, with NaN.")
    return Samples(samples.points, samples.values.to(torch.float64))
