"""Expanding samples that resemble the training data, without the swings of a polynomial."""

import torch
from jaxtyping import Float
from torch import Tensor

from sdelearn.encoding.noise import CLEAN
from sdelearn.encoding.projection.encoder import Encoder, checked
from sdelearn.spectral import Samples, State


def encode_near(
    encoder: Encoder, samples: Samples, shapes: Float[Tensor, "shape coefficient"]
) -> tuple[State, Tensor]:
    """Encode one snapshot like `Encoder.encode`, using `shapes` if they nearly span it.

    Between evenly spaced samples, a polynomial of high order magnifies what it cannot resolve. A
    few smooth shapes do not. So they are fitted first, and the modes fit only the remainder.
    """
    samples, space = checked(samples), encoder.space
    whole, uncertainty = encoder.encode(samples)
    present = samples.values.flatten().isfinite()
    fixed = not any(basis.scales for basis in space.bases)
    if not fixed or all(basis.periodic for basis in space.bases) or present.sum() < 2 * len(shapes):
        return whole, uncertainty

    coefficients = shapes.view(len(shapes), -1, space.size)
    fields = space.decode(State(coefficients, whole.frame), samples.points).flatten(1)
    values = samples.values.flatten()
    amounts = values[present] @ torch.linalg.pinv(fields[:, present])
    left = values - amounts @ fields
    if left[present].norm() > CLEAN * values[present].norm():
        return whole, uncertainty
    rest, _ = encoder.encode(Samples(samples.points, left.view_as(samples.values)))
    known = (amounts @ shapes).view_as(rest.coefficients)
    return State(known + rest.coefficients, whole.frame), uncertainty
