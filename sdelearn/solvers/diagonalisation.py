"""Approximate diagonalisation of matrices that may be defective, such as a wave's mean mode.

A generic perturbation of size ε leaves any matrix with eigenvectors whose condition number is at
most about 1/ε (Davies, "Approximate diagonalization", 2007). Solvers treat it explicitly.
"""

import torch
from jaxtyping import Inexact
from torch import Tensor

_PERTURBATION = 1e-9  # near √(rounding error), which balances perturbation and conditioning

Blocks = Inexact[Tensor, "*batch size size"]


def diagonalise(blocks: Blocks) -> tuple[Inexact[Tensor, "*batch size"], Blocks, Blocks]:
    """λ, V and V⁻¹ with V diag(λ) V⁻¹ ≈ blocks, which are rates over a time of order one."""
    generator = torch.Generator().manual_seed(0)
    pattern = torch.rand(blocks.shape[-2:], generator=generator, dtype=torch.float64).to(blocks)
    # Entry by entry, so that fast rates do not swamp slow ones. LAPACK may crash on NaN.
    blocks = (blocks - _PERTURBATION * pattern * (1 + blocks)).nan_to_num(0.0, 0.0, 0.0)
    if blocks.shape[-1] == 2:
        return _in_closed_form(blocks.to(torch.complex128))
    values, vectors = torch.linalg.eig(blocks)
    if not blocks.is_complex() and not values.imag.any():
        values, vectors = values.real, vectors.real.contiguous()
    return values, vectors, torch.linalg.inv_ex(vectors).inverse


def _in_closed_form(blocks: Blocks) -> tuple[Tensor, Blocks, Blocks]:
    """λ, V and V⁻¹ of 2 × 2 blocks in closed form, far quicker than LAPACK for many blocks."""
    a, b, c, d = blocks.flatten(-2).unbind(-1)
    half = (a - d) / 2
    root = (half * half + b * c).sqrt()
    gap = half + torch.where((half.conj() * root).real < 0, -root, root)
    upper, lower, one = b / gap, c / gap, torch.ones_like(gap)
    vectors = torch.stack([one, -upper, lower, one], -1).unflatten(-1, (2, 2))
    adjugate = torch.stack([one, upper, -lower, one], -1).unflatten(-1, (2, 2))
    values = torch.stack([a + b * lower, d - b * lower], -1)
    return values, vectors, adjugate / (1 + upper * lower)[..., None, None]
