"""Data drawn from a problem's exact solutions."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sdelearn import deadline
from sdelearn.datamodules.base import FieldData
from sdelearn.datamodules.split import Split
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.selection.spectrum import learn_spectra
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.observations.limits import byte_limit
from sdelearn.observations.types import Labels, Trajectory
from sdelearn.problems import Problem
from sdelearn.settings import plain_arguments
from sdelearn.spectral import Points, Samples, Space, make_basis

SPLITS = ("train", "val", "test", "extrapolation")
_EXTRAPOLATION = 1.5  # end of the extrapolation split's random times; training ends near 1
_SENSORS = (256, 64, 32)  # along each axis of noisy data, by dimension
_TICKS = (512, 160, 40)  # along each axis of a picture or a prediction, by dimension
_NODES = (96, 32, 16)  # the fewest along each axis that score a forecast, by dimension


@dataclass(frozen=True)
class SamplingDesign:
    """How a problem is observed and represented, unless told otherwise.

    Attributes:
        sizes: the numbers of training, validation and test trajectories.
        stretch: see `Encoder`.
    """

    basis: str
    order: int
    sizes: tuple[int, int, int] = (100, 25, 50)
    step: float = 0.1
    intervals: int = 10
    random_test_times: bool = False
    stretch: float = 1.0


class ProblemData(FieldData):
    """Data drawn from a problem, which is non-dimensional, so inner units are its own."""

    problem: Problem
    design: SamplingDesign

    def __init__(
        self,
        *,
        noise: float = 0.0,
        train_size: int | None = None,
        val_size: int | None = None,
        test_size: int | None = None,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            noise: σ of the observations u (1 + σ ξ). Tests score against the clean field.
            train_size: The number of training trajectories.
            val_size: The number of validation trajectories.
            test_size: The number of test trajectories.
        """
        super().__init__(**kwargs)
        asked = plain_arguments(ProblemData.__init__, locals(), "data")
        noise = asked.pop("noise")
        self.sizes = {
            name: usual if size is None else size
            for (name, size), usual in zip(asked.items(), self.design.sizes, strict=True)
        }
        for name, size in self.sizes.items():
            if not 1 <= size <= 1_000_000:
                raise InputError(f"--data.{name} is {size}. Set it from 1 to a million.")
        if not 0 <= noise <= 100:
            raise InputError(f"--data.noise is {noise}. Set it from 0 to 100.")
        self.noise = noise
        for name in ("basis", "order"):
            if self.representation[name] is None:
                self.representation[name] = getattr(self.design, name)

    @property
    def settings(self) -> dict[str, Any]:
        return {**super().settings, "noise": self.noise, **self.sizes}

    def trajectory(self, split: str, number: int) -> Trajectory:
        xi, times = (part[number] for part in self.draws[split])
        dimensions = len(self.labels.axes)
        grid = (np.linspace(*self.problem.extent, _TICKS[dimensions - 1]),) * dimensions
        empty = Trajectory(times.numpy(), {}, grid)
        values = self.problem.field(xi, times)(self.units.inner_points(empty))
        return replace(empty, values=self.units.user_values(values))

    def _gather(self, labels: Labels | None) -> str:
        self.labels = Labels(axes=self.problem.axes)
        if labels is not None and (len(labels.axes), labels.fields) != (
            len(self.labels.axes),
            ("u",),
        ):
            raise InputError(
                f"The model has {', '.join(labels.fields)} over {', '.join(labels.axes)}, but "
                f"{type(self).__name__} has u over {', '.join(self.labels.axes)}. Use other data."
            )
        self.draws: dict[str, tuple[Tensor, Tensor]] = {}
        for number, name in enumerate(SPLITS):
            count = self.sizes.get(f"{name}_size", self.sizes["test_size"])
            random = np.random.default_rng([self.seed, number])
            xi = np.stack(self.problem.sample(count, random), -1)
            times = np.tile(self.design.step * np.arange(self.design.intervals + 1), (count, 1))
            if name == "extrapolation" or (name == "test" and self.design.random_test_times):
                end = _EXTRAPOLATION if name == "extrapolation" else times[0, -1]
                times[:, 1:] = np.sort(random.uniform(0, end, times[:, 1:].shape))
            self.draws[name] = torch.as_tensor(xi)[:, None], torch.as_tensor(times)
        sizes = "{} training, {} validation and {} test".format(*self.sizes.values())
        self.notes = [
            f"{type(self).__name__}: {sizes} trajectories of {self.design.intervals + 1} snapshots."
        ]
        return repr((self.seed, self.noise, self.sizes, vars(self.problem)))

    def _choose(self) -> tuple[Units, Encoder, list[str]]:
        count = len(self.problem.axes)
        names, orders = (self._per_axis(flag) for flag in ("basis", "order"))
        if not all(order.isdecimal() for order in orders):
            raise InputError(
                f"--data.order is {','.join(orders)}. Give whole numbers, zero or more."
            )
        bases = tuple(map(make_basis, names, map(int, orders)))
        natural = make_basis(self.design.basis, 0)
        if foreign := [basis.name for basis in bases if basis.domain != natural.domain]:
            raise InputError(
                f"{type(self).__name__} lives on {natural.domain}, which the {foreign[0]} basis "
                f"does not span. Use --data.basis {natural.name}."
            )
        space = Space(bases, self.representation["hyperbolicity"])
        rest, stretch = (0.0,) * count, (self.design.stretch,) * count
        encoder = Encoder(space, rest, rest, stretch, self.representation["frame"])
        if not (natural.scales or self.noise):
            # Forecasts may start from coarse, even samples, which polynomials need a prior to fit.
            xi, times = (part[:16] for part in self.draws["train"])
            points = space.quadrature(encoder.rest_frame())
            values = self.problem.field(xi, times)(points).flatten(0, 1)
            encoder = learn_spectra(encoder, Samples(points, values))
        return Units((1.0,) * count), encoder, [f"Basis: {space.describe()}."]

    def _per_axis(self, flag: str) -> list[str]:
        parts, count = (
            str(self.representation[flag]).replace(" ", "").split(","),
            len(self.problem.axes),
        )
        if len(parts) not in (1, count):
            raise InputError(f"--data.{flag} has {len(parts)} entries. Give one, or {count}.")
        return parts * (count // len(parts))

    def _encode(self, units: Units, encoder: Encoder) -> dict[str, StateSeries]:
        snapshots = sum(times.numel() for _, times in self.draws.values())
        if 8 * snapshots * encoder.space.size > byte_limit():
            raise InputError(
                f"{snapshots:,} snapshots of {encoder.space.size:,} modes do not fit in memory. "
                "Lower --data.train_size or --data.order."
            )
        # Encode a few trajectories at a time, to bound memory.
        size = max(1, 20_000 // math.prod(max(n, 16) for n in encoder.space.shape))
        return {
            name: StateSeries.cat(
                [
                    self._encode_some(name, range(len(times))[first : first + size], encoder)
                    for first in range(0, len(times), size)
                ]
            )
            for name, (_, times) in self.draws.items()
        }

    def _encode_some(self, name: str, numbers: range, encoder: Encoder) -> StateSeries:
        deadline.check()
        xi, times = (part[numbers.start : numbers.stop] for part in self.draws[name])
        if not self.noise:
            states = encoder.encode_function(
                self.problem.field(xi, times), encoder.rest_frame(*times.shape)
            )
            return StateSeries(times, states, torch.zeros_like(times))
        observed = [self._observe(name, number, slice(None)) for number in numbers]
        states, uncertainty = encoder.encode(
            replace(observed[0], values=torch.cat([o.values for o in observed]))
        )
        return StateSeries(
            times,
            states.map(lambda part: part.unflatten(0, times.shape)),
            uncertainty.view_as(times),
        )

    def _observe(self, name: str, number: int, steps: slice) -> Samples:
        """Samples of a trajectory on a fixed grid, with multiplicative noise."""
        count = len(self.problem.axes)
        ticks = torch.linspace(*self.problem.extent, _SENSORS[count - 1], dtype=torch.float64)
        points = Points((ticks,) * count, weights=(torch.gradient(ticks)[0],) * count)
        xi, times = (part[number] for part in self.draws[name])
        clean = self.problem.field(xi, times)(points)
        random = np.random.default_rng([self.seed, SPLITS.index(name), number, 1])
        return Samples(
            points, (clean * torch.as_tensor(random.normal(1, self.noise, clean.shape)))[steps]
        )

    def _split(self, name: str, series: StateSeries) -> Split:
        xi, times = self.draws[name]
        space = self.encoder.space
        oversampling = max(2.0, _NODES[space.dimensions - 1] / min(space.shape))
        moving = any(basis.scales for basis in space.bases)

        def samples(number: int, steps: slice) -> Samples:
            if self.noise and name in ("train", "val"):
                return self._observe(name, number, steps)
            own = series.states[number, steps if moving else 0]  # fixed frames share their nodes
            points = space.quadrature(own.frame, oversampling)
            return Samples(points, self.problem.field(xi[number], times[number, steps])(points))

        def true_rate(number: int, points: Points) -> Tensor:
            device = points.coordinates[0].device
            return self.problem.true_rate(xi[number].to(device), times[number].to(device), points)

        return Split(series, samples, true_rate)
