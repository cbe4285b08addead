"""What a closure has learned, in the user's units: its waves, kernels and pointwise functions."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from sdelearn.dynamics.closure import ClosureDynamics
from sdelearn.dynamics.closure.box import wavenumbers
from sdelearn.dynamics.closure.form import Variable
from sdelearn.dynamics.closure.rates import Rates
from sdelearn.dynamics.closure.tracking import at_rest, tracked
from sdelearn.encoding.series import StateSeries
from sdelearn.models.spectral import SpectralModel
from sdelearn.plots.records import Chart
from sdelearn.plots.views import MOST_PARTS, caption
from sdelearn.spectral import make_basis

_PERTURBATION = 1e-5  # amplitude of the perturbations that linearise the closure
_SAMPLED = slice(4), slice(32)  # the training runs and times whose states are sampled
_TICKS = 101  # points on a curve


class ClosureDiagnosis:
    """A summary and charts of a closure's learned part, over the states of some training runs."""

    def __init__(self, model: SpectralModel, closure: ClosureDynamics, series: StateSeries) -> None:
        self.units, self.labels, self.closure = model.units, model.labels, closure
        self.layout, track = (
            closure.layout,
            closure.embedding(closure.source).track(series[_SAMPLED]),
        )
        start = at_rest(track, self.layout.channels)
        steps = tracked(closure.rates(track.drive), track, closure.gain, closure.substeps, start)
        self.states = torch.stack([state for _, state in steps], 1).flatten(0, 1)
        self.times = track.times[:, 1:].flatten()
        self.drive = track.drive
        self.learned = Rates(self.layout, closure.weights, drive=track.drive)

    @staticmethod
    @torch.no_grad()
    def of(model: SpectralModel, series: StateSeries) -> "ClosureDiagnosis | None":
        own = model.dynamics
        return ClosureDiagnosis(model, own, series) if isinstance(own, ClosureDynamics) else None

    @torch.no_grad()
    def describe(self) -> str:
        if self.closure.known is None:
            return self.closure.describe()
        rates = self.learned, self.closure.rates(self.drive)
        own, whole = (one(self.times, self.states)[:, : self.layout.visible] for one in rates)
        share = own.norm() / (own.norm() + (whole - own).norm() + 1e-300)
        return f"{self.closure.describe()}\nIt carries {share:.1%} of F."

    @torch.no_grad()
    def charts(self) -> tuple[Chart, ...]:
        return (*self._linear(), *list(self._pointwise())[: 2 * MOST_PARTS])

    def _linear(self) -> Iterator[Chart]:
        """Yield the dispersion relation, and any kernels, on a periodic domain as long as the box.

        There the Fourier modes decouple.
        """
        layout, length = self.layout, self.units.lengths[0]
        count = math.ceil(wavenumbers(layout.box.bases[0])[-1] / math.pi)
        bases = make_basis("fourier", 2 * count), *[make_basis("fourier", 0)] * (layout.axes - 1)
        box, t = replace(layout.box, bases=bases), self.times[:1]
        rates = Rates(layout.in_box(box), self.closure.weights, drive=self.drive[:1])
        cosines = torch.zeros(count, layout.channels, bases[0].size).to(t)
        cosines[:, 0, 1::2] = _PERTURBATION * torch.eye(count)
        rest, t = torch.zeros_like(cosines), t.expand(count)
        response = (rates(t, cosines) - rates(t, rest))[:, 0] / (
            _PERTURBATION * self.units.duration
        )
        shown = max(4, math.ceil(2 * layout.scales.wavenumbers[0] * box.half[0] / math.pi))
        curves = {
            name: response[:, first::2].diagonal().numpy()[:shown]
            for first, name in enumerate(("growth", "frequency"), 1)
        }
        k, axis = (
            np.arange(1, count + 1)[:shown] * math.pi / (box.half[0] * length),
            self.labels.axes[0],
        )
        yield Chart(
            "Dispersion", f"wavenumber along {axis}", f"per unit of {self.labels.time}", k, curves
        )

        if not layout.copies:
            return
        # A pulse as narrow as the box resolves, whose tapered spectrum does not ring.
        y = torch.linspace(-1, 1, 4 * _TICKS).to(t)
        taper = y.new_tensor(np.cos(bases[0].degrees * math.pi / (4 * count + 4)) ** 2)
        pulse = (taper * bases[0].evaluate(0 * y[:1])).expand(1, layout.channels, -1)
        copies = (rates.variables(t[:1], pulse) - rates.variables(t[:1], 0 * pulse))[0]
        modes = box.analysis(copies[layout.channels :][: layout.copies])
        kernels = (modes @ bases[0].evaluate(y).T / (box.half[0] * length)).numpy()
        names = (self._name(("copy", n)) for n in range(layout.copies))
        x = y.numpy() * box.half[0] * length
        yield Chart(
            "Kernels",
            caption(axis, self.labels),
            "kernel",
            x,
            dict(zip(names, kernels, strict=True)),
        )

    def _pointwise(self) -> Iterator[Chart]:
        """Yield a chart of each reaction or flux against its channel, at the middle node.

        The most influential other variable takes its 5%, 50% and 95% quantiles, and the rest their
        medians.
        """
        layout, seen = self.layout, self.learned.variables(self.times, self.states)
        samples, middle = seen.transpose(0, 1).flatten(1), seen.shape[-1] // 2
        # Quantiles are taken of at most 2**16 samples, for speed.
        low, usual, high = samples[:, :: 1 + samples.shape[1] // 2**16].quantile(
            seen.new_tensor([0.05, 0.5, 0.95]), 1
        )
        for number, (channel, axis) in enumerate(layout.outputs):
            ticks = torch.linspace(*samples[channel].aminmax(), _TICKS).to(seen)

            def curve(
                other: int,
                value: float,
                output: int = number,
                own: int = channel,
                ticks: torch.Tensor = ticks,
            ) -> np.ndarray:
                z = usual[:, None].repeat(_TICKS, 1, seen.shape[-1])
                z[:, other], z[:, own] = value, ticks[:, None]
                return self.learned.pointwise(z)[:, output, middle].numpy()

            others = [n for n in range(len(usual) - 1) if n != channel] or [channel]
            other = max(others, key=lambda n: abs(curve(n, high[n]) - curve(n, low[n])).sum())
            level, size = self._unit(layout.variables[channel])
            factor = size / self.units.duration
            if axis is not None:
                factor *= self.units.lengths[axis] / layout.scales.wavenumbers[0]
            offset, scale = self._unit(layout.variables[other])
            name, label = (self._name(layout.variables[n]) for n in (channel, other))
            values = [usual[other]] if other == channel else [low[other], usual[other], high[other]]
            curves = {
                f"{label} = {offset + scale * v:.2g}" * (other != channel): factor * curve(other, v)
                for v in values
            }
            kind = "Reaction" if axis is None else f"Flux along {self.labels.axes[axis]}"
            yield Chart(
                f"{kind} of {name}",
                name,
                kind.split()[0].lower(),
                level + size * ticks.numpy(),
                curves,
            )

    def _name(self, variable: Variable) -> str:
        (kind, number), fields = variable, [unit.name for unit in self.units.channel_fields]
        if kind == "copy":
            return f"K{number // len(fields) + 1} {fields[number % len(fields)]}"
        if kind == "hidden":
            return f"hidden field {number + 1}"
        return (self.labels.inputs if kind == "input" else fields)[number]

    def _unit(self, variable: Variable) -> tuple[float, float]:
        """The offset and the scale that convert a variable to the user's units."""
        (kind, number), scales = variable, self.layout.scales
        if kind in ("input", "hidden"):
            return scales.inputs[number] if kind == "input" else (0.0, 1.0)
        unit, number = (
            self.units.channel_fields[number % self.layout.visible],
            number % self.layout.visible,
        )
        level = unit.background + unit.amplitude * scales.levels[number]
        return level * (kind == "field"), unit.amplitude * scales.ranges[number]
