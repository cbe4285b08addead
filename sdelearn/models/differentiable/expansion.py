"""States of a batch of samples: the encoder's regression, in a form that can be differentiated."""

import math
from collections.abc import Iterator
from functools import partial

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.projection.mirrors import can_mirror, mirrors
from sdelearn.encoding.projection.ridge import KroneckerSVD
from sdelearn.spectral import Frame, Points, Samples, State
from sdelearn.spectral.frames import minimise_indicator, moment_frame
from sdelearn.spectral.space import along_axes

_QUIET = 3e-5  # in inner units: less is no noise, so that a finite difference changes no choice
_HARMLESS = 1e-3  # what noise may leave in a state without being damped
_LEAST_PRIOR = 1e-4  # of a mode along an axis, since a start may have what the training data lacked
_BIAS = 1e-7  # about the share of its faintest mode that a clean start loses to the ridge
_FAINT = 0.1  # the amplitude at which a start is at least expected; noise alone keeps a gradient
_LATTICE = 1 / 32  # of a first frame, in log β and in widths
_ROUNDS = 3  # of fitting in a frame and taking the moments
_FIRST_ORDERS = (48, 12, 6)  # the orders that a space is first raised to, in 1, 2 and 3 dimensions
_MOST_MODES = (512, 4000, 4000)  # in all, in 1, 2, and 3 or more dimensions
_MOST_MOVING = 64  # modes along a moving axis, since each start needs its own decomposition

Variances = Float[Tensor, "batch channel"]


def encode(encoder: Encoder, samples: Samples) -> tuple[State, Variances]:
    """The states, and the variance of the noise, or of whatever else the space cannot hold."""
    space, like = encoder.space, samples.values
    with torch.no_grad():
        guess = encoder.first_frame(Samples(samples.points, like.detach()))
    if not any(basis.scales for basis in space.bases):
        return fit_in(encoder, samples, guess)
    scales, shifts = space.moving(like.device)
    log_scale = torch.where(scales, _rounded(guess.log_scale), guess.log_scale)
    shift = _rounded(guess.shift * log_scale.exp()) / log_scale.exp()
    frame = guess = Frame(log_scale, torch.where(shifts, shift, guess.shift))
    for _ in range(_ROUNDS):
        values = space.at_nodes(fit_in(encoder, samples, frame)[0].coefficients, 1.0)
        # A field of zeros has no moments, and keeps the frame that was guessed.
        empty = (values.flatten(1).norm(dim=1) < 1e-100)[:, None]
        values = values + empty.view(-1, *[1] * (values.ndim - 1))
        stretch = like.new_tensor(encoder.stretch)
        own = moment_frame(space, space.quadrature(frame, 1.0), values, frame, stretch)
        frame = Frame(
            torch.where(empty, guess.log_scale, own.log_scale),
            torch.where(empty, guess.shift, own.shift),
        )
    if encoder.rule == "indicator":
        frame = _as_indicated(encoder, samples, frame)
    return fit_in(encoder, samples, frame)


def encode_finely(encoder: Encoder, samples: Samples, always: bool) -> tuple[Encoder, State]:
    """Encode in more modes than the model's, if those explain much more of a start.

    Args:
        always: take a few dozen modes anyway, so that a gradient can show what a start lacks.
    """
    finer = list(_raised(encoder, samples.points))
    if always and finer and encoder.space.size < math.prod(_first_orders(encoder)):
        encoder = finer.pop(0)
    state, variances = encode(encoder, samples)
    for other in finer:
        if (variances < _QUIET**2).all():
            break
        with torch.no_grad():
            left = fit_in(other, samples, state.frame)[1]
        if (variances > (4 * left).clamp(min=_QUIET**2)).any():
            encoder, (state, variances) = other, encode(other, samples)
    return encoder, state


def fit_in(encoder: Encoder, samples: Samples, frame: Frame) -> tuple[State, Variances]:
    """The states and the noise variances of samples, in given frames."""
    space, points, values = encoder.space, samples.points, samples.values
    walled = can_mirror(space, samples, encoder.walls)
    if walled and values.shape[1] > 1:  # each field has images of its own
        fits = [fit_in(encoder, Samples(points, own), frame) for own in values.split(1, 1)]
        coefficients = torch.cat([state.coefficients for state, _ in fits], 1)
        return State(coefficients, frame), torch.cat([left for _, left in fits], 1)

    tables = space.basis_values(frame, points)
    tables = [own if b.scales else own.detach() for own, b in zip(tables, space.bases, strict=True)]
    spectra = [(values.new_tensor(own) / max(own)).clamp(min=_LEAST_PRIOR) for own in encoder.prior]
    floor = _BIAS * math.prod(float(own.min()) for own in spectra) ** 2
    if points.scattered:
        tables = [space.design_matrix(tables)]
        spectra = [space.design_matrix(spectra)]
    images: list[Tensor | None] = [None] * len(tables)
    if walled:
        noise = torch.randn(values.shape[1:], generator=torch.Generator().manual_seed(0))
        dithered = Samples(points, values.detach() + _QUIET * noise.to(values))
        for axis, image in enumerate(mirrors(space, frame.detach(), dithered)):
            if image:
                tables[axis], images[axis] = image.table, image.projection
    tables = [table * spectrum for table, spectrum in zip(tables, spectra, strict=True)]
    roots = [s.diag() if own is None else own * s for own, s in zip(images, spectra, strict=True)]
    system = KroneckerSVD.decompose([table.detach() for table in tables])
    ridge, variances = _ridge(system, roots, values, floor, all(b.periodic for b in space.bases))
    dense = along_axes(_weights(system, tables, values, ridge), roots)
    return State(dense if points.scattered else space.from_dense(dense), frame), variances


@torch.no_grad()
def _ridge(
    system: KroneckerSVD, roots: list[Tensor], values: Tensor, floor: float, periodic: bool
) -> tuple[Variances, Variances]:
    """The ridge and the noise variance.

    The ridge is the likeliest one, to a factor of two, if the noise would matter; else `floor`.
    """
    projected = system.analyse(values)
    count, rank = values[0, 0].numel(), projected[0, 0].numel()
    outside = system.total((values - along_axes(projected, system.left)).square())
    variances, least = outside / max(count - rank, 1), torch.full_like(outside, floor)
    unseen = count == rank and not periodic  # no sample is left over to show the noise
    if not (unseen or (variances > _QUIET**2).any()):
        return least, variances
    likeliest = system.likeliest_ridge(values, projected, torch.full_like(least, count))
    if unseen:
        share = 1 - system.gain(likeliest)
        variances = system.total(share * projected.square()) / count
    to_modes = [(root @ v).square() for root, v in zip(roots, system.right, strict=True)]
    gain = system.total(along_axes(system.solve(torch.ones_like(projected), least) ** 2, to_modes))
    noisy = (variances > _QUIET**2) & (variances * gain > _HARMLESS**2)
    ridge = likeliest.minimum(variances / _FAINT**2).log2().round().exp2().maximum(least)
    return ridge.where(noisy, least), variances


def _weights(system: KroneckerSVD, tables: list[Tensor], values: Tensor, ridge: Tensor) -> Tensor:
    """Ridge regression on the Kronecker product of the tables, which `system` decomposes."""
    weights = along_axes(system.solve(system.analyse(values), ridge), system.right)
    if not any(table.requires_grad for table in tables):
        return weights
    # The derivative of a decomposition is unstable. The implicit function theorem needs none: the
    # weights move with the frame as by a Newton step on the normal equations, here of length zero.
    pull = along_axes(
        values.detach() - along_axes(weights.detach(), tables), [table.mT for table in tables]
    )
    pull = pull - pull.detach()
    seen = along_axes(pull, [v.mT for v in system.right])
    step = along_axes(seen / (system.singular.square() + system.spread(ridge)), system.right)
    if seen.shape != pull.shape:
        step = step + (pull - along_axes(seen, system.right)) / system.spread(ridge)
    return weights + step


def _as_indicated(encoder: Encoder, samples: Samples, frame: Frame) -> Frame:
    """The frame that minimises the paper's indicator, as a zoom and a pan of the moments' frame.

    The search has no derivative, so it runs on rounded coefficients, which nearby starts share.
    """
    space = encoder.space
    with torch.no_grad():
        growth = (samples.values[0, 0].numel() / 4 / space.size) ** (1 / space.dimensions)
        orders = [min(b.max_order, int(min(2, max(1, growth)) * b.order)) for b in space.bases]
        rich = encoder.with_orders(orders)
        own = fit_in(rich, samples, frame)[0].coefficients
        shape = own / own.norm(dim=(1, 2), keepdim=True).clamp(min=1e-100)
        unit = Frame(torch.zeros_like(frame.shift), torch.zeros_like(frame.shift))
        field = partial(rich.space.decode, State(_rounded(shape, _HARMLESS), unit))
        move = minimise_indicator(space, field, unit)
    return Frame(frame.log_scale + move.log_scale, frame.shift + move.shift / frame.scale)


def _raised(encoder: Encoder, points: Points) -> Iterator[Encoder]:
    """Yield encoders with ever more modes, as far as the samples can determine them."""
    space, latest = encoder.space, encoder
    most = _MOST_MODES[min(space.dimensions, 3) - 1] ** (1 / space.dimensions)
    for factor in (1, 2, 4, 8):
        orders = []
        for basis, x, first in zip(
            space.bases, points.coordinates, _first_orders(encoder), strict=True
        ):
            count = x.shape[-1] ** (1 / space.dimensions) if points.scattered else x.shape[-1]
            limit = min(0.75 * count - 1, most, basis.max_order)
            if basis.scales:
                limit = min(limit, count / 2, _MOST_MOVING)
            elif not basis.periodic:  # beyond that, a polynomial swings between even samples
                limit = min(limit, 3 * math.sqrt(count))
            orders.append(max(basis.order, int(min(factor * first, limit)) // 2 * 2))
        if (other := encoder.with_orders(orders)).space != latest.space:
            yield (latest := other)


def _first_orders(encoder: Encoder) -> list[int]:
    count = encoder.space.dimensions
    return [_FIRST_ORDERS[count - 1] if count <= len(_FIRST_ORDERS) else 0] * count


def _rounded(values: Tensor, step: float = _LATTICE) -> Tensor:
    return (values / step).round() * step
