"""An SVD with a fallback for when LAPACK's default does not converge."""

import numpy as np
import torch
from scipy import linalg
from torch import Tensor


def svd(matrix: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The thin singular value decomposition of a batch.

    Divide and conquer can fail to converge on clustered singular values. QR iteration then does it.
    """
    try:
        left, values, right = torch.linalg.svd(matrix, full_matrices=False)
    except torch.linalg.LinAlgError:
        each = matrix.detach().cpu().numpy().reshape(-1, *matrix.shape[-2:])
        found = [linalg.svd(one, full_matrices=False, lapack_driver="gesvd") for one in each]
        left, values, right = (
            torch.as_tensor(
                np.reshape(part, (*matrix.shape[:-2], *part[0].shape)), device=matrix.device
            )
            for part in zip(*found, strict=True)
        )
    return left, values, right
