"""Priors on the coefficients of learned functions, with the smoothness of greatest evidence.

Each coefficient after the first is Gaussian, with a size that falls geometrically with its degree.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from sdelearn.estimation.evidence import Quadratic
from sdelearn.symbolic.terms import Law

_DECAYS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1.0, 1.5, 2.5)  # candidate decay rates per degree
_DECISIVE = 1e4  # cap on a prior's precision, over the data's greatest curvature
_SIZES = np.logspace(-5, 1.5, 27)  # candidate leading sizes; a function's own is about 1


def smoothness(
    columns: Float[np.ndarray, "row column"],
    target: Float[np.ndarray, " row"],
    functions: Sequence[range],
) -> tuple[Float[np.ndarray, " column"], float]:
    """For χ² = ‖target − columns × parameters‖²: the prior precisions, and their Occam penalty."""
    precisions, penalties = np.zeros(columns.shape[1]), {}
    for function in [*functions] * min(len(functions), 2):
        own = list(function[1:])
        others = [n for n in range(len(precisions)) if n not in own]
        stacked = np.vstack(
            [np.c_[columns, target], np.c_[np.diag(precisions**0.5), 0 * precisions][others]]
        )
        beside = stacked[:, others] / (np.linalg.norm(stacked[:, others], axis=0) + 1e-300)
        rest = stacked[:, [*own, -1]]
        rest = rest - beside @ np.linalg.lstsq(beside, rest, rcond=1e-7)[0]
        options = []
        for decay in _DECAYS:
            sizes = np.exp(-decay * np.arange(len(own)).clip(max=25 / decay))
            vectors, values, _ = np.linalg.svd(rest[:, :-1] * sizes, full_matrices=False)
            parts = rest[:, -1] @ vectors
            outside = np.square(rest[:, -1] - vectors @ parts).sum()
            growth = 1 + (_SIZES[:, None] * values) ** 2
            occam = np.log(growth).sum(1)
            scores = outside + (parts**2 / growth).sum(1) + occam
            best = scores.argmin()
            options.append((scores[best], occam[best], _SIZES[best] * sizes))
        _, penalties[function], sizes = min(options, key=lambda option: option[0])
        precisions[own] = sizes**-2
    return precisions, float(sum(penalties.values()))


def gauges(
    functions: Sequence[range], values: np.ndarray, curvature: np.ndarray
) -> Float[np.ndarray, "function column"]:
    """Unit rows that measure how far a step changes the size of each of these functions.

    That is its size as the data see it: its coefficients could keep theirs by a change where
    there are no data.
    """
    rows = np.zeros((len(functions), len(values)))
    for row, own in zip(rows, functions, strict=True):
        row[own] = curvature[np.ix_(own, own)] @ values[own]
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)


def with_priors(quadratic: Quadratic, values: np.ndarray, law: Law) -> tuple[Quadratic, float]:
    """`quadratic` with smoothness priors on the law's functions, and the rise of its minimum.

    `values` are the law's own parameters, which come first. The rise includes the Occam penalty.
    """
    if not (functions := [law.columns(function) for function in law.functions]):
        return quadratic, 0.0
    padded = np.pad(values, (0, len(quadratic.gradient) - len(values)))
    rows = gauges(law.scaled, padded, quadratic.curvature)
    held = quadratic.curvature.diagonal()[: len(values)].max() * rows.T @ rows
    quadratic = replace(quadratic, curvature=quadratic.curvature + held)
    own = range(len(values))
    part = replace(
        quadratic,
        gradient=quadratic.gradient[own],
        curvature=quadratic.curvature[: len(own), : len(own)],
    )
    columns, target = part.regression(values)
    precisions, occam = smoothness(columns * part.lengths, target, functions)
    # A prior that already rules a coefficient out would, if stronger, swamp the rest in rounding.
    precisions = precisions.clip(max=_DECISIVE * part.curvature.diagonal().max() + 1)
    precisions = np.pad(precisions, (0, len(padded) - len(precisions)))
    smooth = replace(
        quadratic,
        least=quadratic.least + float(precisions @ padded**2),
        gradient=quadratic.gradient + precisions * padded,
        curvature=quadratic.curvature + np.diag(precisions),
    )
    return smooth, occam + smooth(smooth.step(own)) - quadratic(quadratic.step(own))
