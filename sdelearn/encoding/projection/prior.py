"""The prior on the coefficients of an expansion.

Modes are independent, with standard deviations a · spectrum for some amplitude a, but for one
condition: past an edge of the samples the field is no larger than at that edge, and fades.
Without it, modes that reach past the edge combine into anything there, and drag the frame along.
"""

from collections.abc import Sequence

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.spectral import Basis, Frame, Samples, Space

_EDGE_BAND = 0.03  # share of the sampled span over which the field's height at an edge is taken


def geometric_spectrum(basis: Basis) -> tuple[float, ...]:
    """The default prior: geometric decay to 10⁻³ at the last mode, or at mode 6 if later."""
    return tuple(1e-3 ** (basis.degrees / max(basis.order, 6)))


def overhang_matrices(
    space: Space, frame: Frame, samples: Samples
) -> list[Float[Tensor, "snapshot node size"] | None]:
    """Per axis, the matrix from coefficients to u beyond the samples, over its plausible size.

    The field's peak counts as 1. None where the basis does not reach past the edges.
    """
    matrices: list[Tensor | None] = []
    for axis, basis in enumerate(space.bases):
        matrices.append(None)
        if basis.scales:
            rule = space.rules(samples.values.device, 1.5)[axis]
            weights, share = _outside(basis, rule.nodes, axis, frame, samples)
            rows = (rule.weights * weights).sqrt()[..., None] * rule.values
            rows[..., 0] *= 1 - share
            # Drop the nodes at which the condition has next to no weight.
            rows = rows[:, rows.abs().amax((0, 2)) > 1e-3]
            matrices[-1] = rows if rows.numel() else None
    return matrices


def prior_roots(
    spectra: Sequence[Tensor],
    overhang: Sequence[Tensor | None],
    strictness: Float[Tensor, " snapshot"],
) -> list[Float[Tensor, "*#snapshot size size"]]:
    """Per axis, an upper triangular root of the covariance at unit amplitude.

    At a `strictness` of 1, the condition past the edges weighs as much as the spectra do.
    """
    roots = []
    for spectrum, rows in zip(spectra, overhang, strict=True):
        root = spectrum.diag()
        if rows is not None:
            rows = strictness[:, None, None] * rows * (spectrum / spectrum.norm())
            identity = torch.eye(len(spectrum)).to(rows).expand(len(rows), -1, -1)
            precision = torch.linalg.qr(torch.cat([identity, rows], 1), mode="r").R
            root = torch.linalg.solve_triangular(precision, root, upper=True, left=False)
        roots.append(root)
    return roots


def _outside(
    basis: Basis, nodes: Tensor, axis: int, frame: Frame, samples: Samples
) -> tuple[Float[Tensor, "snapshot node"], Float[Tensor, "snapshot node"]]:
    """The prior's weights and expected share of φ₀ at the nodes beyond the samples.

    A weight is 1/u² for the largest plausible u at the node, per width of the field. The share is
    that of φ₀ which matches the field at the edge, and so is expected to continue past it.
    """
    x = samples.points.coordinates[axis]
    y = frame.scale[:, axis, None] * (x - frame.shift[:, axis, None])
    size = samples.values.abs().nan_to_num(-1.0).amax(1)
    if not samples.points.scattered:
        size = size.movedim(1 + axis, -1).reshape(len(size), -1, x.shape[-1]).amax(1)
    seen = size >= 0
    size = (size / size.amax(1, keepdim=True).clamp(min=1e-300)).clamp(min=0) + 1e-8 * seen
    density = size.square() / size.square().sum(1, keepdim=True)
    centre = (density * y).sum(1, keepdim=True)
    width = (density * (y - centre).square()).sum(1, keepdim=True).sqrt().clamp(min=1e-3)

    first = basis.with_order(0)
    weights = share = torch.zeros_like(nodes)
    for sign in (1, -1) if basis.shifts else (1,):
        outward = sign * y
        edge = torch.where(seen, outward, -torch.inf).amax(1, keepdim=True)
        band = _EDGE_BAND * (edge - outward.amin(1, keepdim=True))
        height = (size * (outward >= edge - band)).amax(1, keepdim=True)
        beyond = (sign * nodes - edge).clamp(min=0)
        plausible = height / (1 + beyond / torch.maximum(3 * width, edge - sign * centre)) ** 2
        # The condition sets in gradually, so that the fit is continuous in the frame.
        weights = weights + (beyond / width).clamp(max=1) / (plausible.square() * width)
        envelope = first.evaluate(sign * edge)[..., 0] / first.evaluate(nodes.new_zeros(1))[0]
        share = share + (beyond > 0) * (height / envelope.clamp(min=1e-300)).clamp(max=1)
    return weights, share
