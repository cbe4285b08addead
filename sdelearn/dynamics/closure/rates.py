"""A closure's right-hand side in its box, and the derivatives of that in its weights.

    u_t = known terms + L u + N(z) − ∇·J(z),    z = (u, hidden fields, K₁u, K₂u, …, inputs)

L and the filters K are Fourier multipliers. N and J act point by point: a polynomial, a layer of
tanh units, and functions of position times z. L only damps or turns waves, and N and J fade where a
field lies far outside the range of the data. So for any weights they are bounded, and
nothing can blow up.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import torch
from jaxtyping import Float, Inexact
from torch import Tensor

from sdelearn.dynamics.closure.form import WeightLayout
from sdelearn.encoding.drive import Drive
from sdelearn.solvers.system import StiffPart
from sdelearn.spectral import Frame, Points
from sdelearn.spectral.bases.chebyshev import Chebyshev

REACH = 4.0
"""N and J vanish where a field exceeds this multiple of its range, and fade from one range less."""

_STEP = 1e-6  # finite-difference step in the scaled variables

Modes = Float[Tensor, "*tangent batch channel mode"]
Known = Callable[[Float[Tensor, " batch"], Float[Tensor, "batch channel mode"]], Tensor]


class Rates:
    """A closure's right-hand side for one set of weights, with the box in each state's frame."""

    def __init__(
        self,
        layout: WeightLayout,
        weights: Float[Tensor, " weight"],
        frame: Frame | None = None,
        drive: Drive | None = None,
        known: Known | None = None,
    ) -> None:
        self.layout, self.box, self.scales = layout, layout.box, layout.scales
        self.frame, self.drive = frame or self.box.frame(weights), drive or Drive()
        self.known, self.weights = known, weights
        linear, filters, outer, inner = (weights[block] for block in layout.blocks)
        self.outer = self.scales.pace * outer.view(len(layout.outputs), -1)
        self.inner = inner.view(-1, len(layout.variables))

        typical, highest = self.scales.wavenumbers
        self._steepness = self.frame.scale / typical
        self._shapes = self.scales.pace * self._linear_shapes(
            self.box.wavenumbers(self.frame) / typical
        )
        self.linear = linear.view(layout.channels, -1).to(self._shapes) @ self._shapes
        self._around = replace(self.box, padded=layout.form.padded)
        size = self._around.wavenumbers(self.frame).norm(dim=1, keepdim=True) / typical
        # Polynomials in k/(k + 1) vary most where the field has its energy.
        s = (size / (size + 1) * (1 + typical / highest)).clamp(max=1)
        degrees = Chebyshev(layout.form.detail - 1).evaluate(2 * s - 1).mT
        parts = torch.cat([torch.ones_like(size), self._steepness[..., None] / (size + 1)], 1)
        self._bank = parts[:, :, None] * degrees  # (batch, part, degree, mode)
        filters = filters.view(layout.copies, layout.axes + 1, layout.form.detail)
        self.multipliers = torch.einsum("cpd,bpdm->pbcm", filters, self._bank)

    def __call__(self, t: Float[Tensor, " batch"], modes: Modes) -> Modes:
        outputs = self.pointwise(self.variables(t, modes))
        rate = self._damped(modes) + self._divergence_form(outputs)
        return rate if self.known is None else rate + self._known(t, modes)

    def with_tangents(self, t: Float[Tensor, " batch"], both: Modes) -> Modes:
        """The rates of a state, followed by their derivatives in each weight.

        `both` holds the state, and then its own derivatives if it has any.
        """
        layout, modes, moves = self.layout, both[0].double(), len(both) > 1
        linear, filters, outer, inner = (slice(b.start + 1, b.stop + 1) for b in layout.blocks)
        z = self.variables(t, modes)
        steps = torch.eye(len(layout.variables)).to(z)[: layout.channels + layout.copies]
        features = self.features(z)
        values = self.outer @ features
        slopes = ((self.pointwise(z + _STEP * steps[:, None, :, None]) - values) / _STEP).to(both)

        outputs = both.new_zeros(1 + len(self.weights), *values.shape)
        for slope, change in zip(slopes, self._filtered(both, 0).unbind(2) * moves, strict=False):
            outputs.addcmul_(slope, change[:, :, None])
        sources = self._sources(modes, 1)
        for copy, own in enumerate(outputs[filters].chunk(layout.copies or 1)[: layout.copies]):
            spectra = (self._bank * sources[:, None, None, copy % layout.visible]).to(both)
            parts = [
                self._around.synthesis(spectra[:, p], _slope(p)) for p in range(layout.axes + 1)
            ]
            change = torch.cat(parts, 1).transpose(0, 1)
            own.addcmul_(slopes[layout.channels + copy], change[:, :, None])
        outputs[0], features = values, (self.scales.pace * features.transpose(0, 1)).to(both)
        for number, own in enumerate(outputs[outer].chunk(len(layout.outputs))):
            own[:, :, number] += features
        if layout.form.units:
            turns = (1 - (self.inner @ z).tanh().square())[:, :, None] * z[:, None]
            turns[:, :, -1] -= 1 - self.inner[:, -1:].tanh().square()
            gains = self.outer.T[-layout.form.units :, None, None, :, None].to(both)
            turns = turns.permute(1, 2, 0, 3)[..., None, :].to(both)
            outputs[inner].unflatten(0, self.inner.shape).addcmul_(gains, turns)

        rates = self._divergence_form(outputs)
        rates[: len(both)] += self._damped(both)
        for channel, own in enumerate(rates[linear].chunk(layout.channels)):
            turned = self._shapes.transpose(0, 1) * self.to_waves(modes[:, channel])
            own[:, :, channel] += self.from_waves(turned)
        if self.known is not None:
            nearby = torch.cat([modes[None], modes + _STEP * both[1:].double()]).transpose(0, 1)
            given = self._known(t.repeat_interleave(len(both)), nearby.flatten(0, 1))
            given = given.view(nearby.shape).transpose(0, 1)
            rates[0] += given[0]
            rates[1 : len(both)] += (given[1:] - given[0]) / _STEP
        return rates

    def stiff_part(self, t: Float[Tensor, " batch"]) -> StiffPart:
        """L plus the diagonal of the known terms' Jacobian, without growth, in a fixed frame."""
        rates, channels = self.linear.detach(), self.layout.channels
        if self.known is not None:
            ripple = _STEP * self.from_waves(torch.ones_like(rates)).expand(len(t), -1, -1)
            own = self.to_waves(self._known(t, ripple) - self._known(t, -ripple))[:1] / (2 * _STEP)
            rates = rates + own - own.real.clamp(min=0)
        return StiffPart(
            rates.flatten(1),
            lambda vector: self.to_waves(vector.unflatten(-1, (channels, -1))).flatten(-2),
            lambda waves: self.from_waves(waves.unflatten(-1, (channels, -1))).flatten(-2),
            constant=True,
        )

    def variables(
        self, t: Float[Tensor, " batch"], modes: Modes
    ) -> Float[Tensor, "batch variable node"]:
        own = self._filtered(modes, 1)
        if any(self.scales.ramps):
            own = own + self._ramps
        given = [
            ((self.drive.at(n, t, self.points, [0] * self.layout.axes) - middle) / half)
            .expand(len(t), 1, *self.box.nodes)
            .flatten(2)
            for n, (middle, half) in enumerate(self.scales.inputs)
        ]
        return torch.cat([own, *given, torch.ones_like(own[:, :1])], 1)

    def pointwise(self, z: Tensor) -> Float[Tensor, "*batch output node"]:
        return self.outer @ self.features(z)

    def features(self, z: Tensor) -> Float[Tensor, "*batch feature node"]:
        factors, placed = self._indices
        own = [z[..., factors[0], :] * z[..., factors[1], :] * z[..., factors[2], :]]
        if len(placed):
            own.append((z[..., placed, None, :] * self._places[:, None]).flatten(-3, -2))
        if len(self.inner):
            own.append((self.inner @ z).tanh() - self.inner[:, -1:].tanh())
        farthest = z[..., : self.layout.channels, :].abs().amax(-2, keepdim=True)
        inside = (REACH - farthest).clamp(0, 1)
        return torch.cat(own, -2) * (inside.square() * (3 - 2 * inside))

    def to_waves(self, modes: Tensor) -> Inexact[Tensor, "*batch wave"]:
        """On a 1-D ring, pair cosine and sine into complex amplitudes, on which ∂ is −ik."""
        if not self.box.is_ring:
            return modes
        return torch.view_as_complex(torch.nn.functional.pad(modes, (1, 0)).unflatten(-1, (-1, 2)))

    def from_waves(self, waves: Tensor) -> Float[Tensor, "*batch mode"]:
        return torch.view_as_real(waves).flatten(-2)[..., 1:] if self.box.is_ring else waves

    @cached_property
    def points(self) -> Points:
        return self.box.space.quadrature(self.frame, self.box.oversampling)

    @cached_property
    def _indices(self) -> tuple[Tensor, Tensor]:
        layout, device = self.layout, self.weights.device
        factors = [list(map(layout.variables.index, own)) for own in layout.monomials]
        placed = list(map(layout.variables.index, layout.placed))
        return torch.tensor(factors, device=device).T, torch.tensor(placed, device=device)

    @cached_property
    def _places(self) -> Float[Tensor, "#batch place node"]:
        """The functions of position at the nodes; polynomials are constant beyond the fit's box."""
        box, total = self.layout.home, self.weights.new_ones(1, len(self.layout.places), 1)
        for axis, numbers in enumerate(zip(*self.layout.places, strict=True)):
            y = (self.points.coordinates[axis] - box.centre[axis]) / box.half[axis]
            if self.scales.rings[axis]:
                own = box.bases[axis].with_order(max(numbers)).evaluate(y)
            else:
                own = Chebyshev(max(numbers)).evaluate(y.clamp(-1, 1))
            total = (total[..., None] * own[..., list(numbers)].mT[:, :, None]).flatten(2)
        return total

    @cached_property
    def _ramps(self) -> Float[Tensor, "variable node"]:
        y = (self.points.coordinates[0] - self.frame.shift) * self.frame.scale
        slopes = [a / b for a, b in zip(self.scales.ramps, self.scales.ranges, strict=True)]
        return (
            y * y.new_tensor(slopes + [0] * (self.layout.form.hidden + self.layout.copies))[:, None]
        )

    def _linear_shapes(self, k: Tensor) -> Inexact[Tensor, "#batch shape wave"]:
        damping = -torch.cat([k.square(), k.norm(dim=1, keepdim=True) ** 4], 1)
        if not self.box.is_ring:
            return damping
        return torch.cat([damping, -1j * k, 1j * k**3], 1)[..., ::2]

    def _filtered(
        self, modes: Modes, levels: float
    ) -> Float[Tensor, "*tangent batch variable node"]:
        """Nodal values of the channels, followed by those of the filtered copies."""
        layout, values = self.layout, self.box.synthesis(modes)
        if not layout.copies:
            return values
        sources = self._sources(modes, levels)[..., None, :, :]
        parts = self.multipliers.to(modes).unflatten(2, (-1, layout.visible))
        copies = (self._around.synthesis(own * sources, _slope(p)) for p, own in enumerate(parts))
        return torch.cat([values, sum(copies, next(copies)).flatten(-3, -2)], -2)

    def _sources(self, modes: Modes, levels: float) -> Modes:
        """The modes that filters act on. With zero padding, `levels` × each level is added."""
        own = modes[..., : self.layout.visible, :]
        if not self._around.padded:
            return own
        heights = own.new_tensor(self.scales.levels) / own.new_tensor(self.scales.ranges)
        return self._around.analysis(self.box.synthesis(own) + levels * heights[:, None])

    def _damped(self, modes: Modes) -> Modes:
        """L u."""
        waves = self.to_waves(modes)
        return self.from_waves(self.linear.to(waves) * waves)

    def _divergence_form(self, outputs: Tensor) -> Modes:
        """N − ∇·J, from their values at the nodes."""
        layout = self.layout
        rate = outputs.new_zeros(*outputs.shape[:-2], layout.channels, self.box.space.size)
        if count := sum(axis is None for _, axis in layout.outputs):
            rate[..., -count:, :] = self.box.analysis(outputs[..., :count, :])
        for axis in range(layout.axes * layout.form.flux):
            first = count + axis * layout.visible
            flux = self.box.analysis(outputs[..., first : first + layout.visible, :], axis)
            rate[..., : layout.visible, :] += flux * self._steepness[:, axis, None, None].to(flux)
        return rate

    def _known(self, t: Tensor, modes: Tensor) -> Tensor:
        assert self.known is not None
        rate = self.known(t, modes[:, : self.layout.visible])
        return torch.nn.functional.pad(rate, (0, 0, 0, self.layout.form.hidden))


def _slope(part: int) -> int | None:
    return part - 1 if part else None
