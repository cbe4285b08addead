import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from sdelearn.estimation.transitions import _exponential
from sdelearn.estimation.tridiagonal import eliminate


@given(st.integers(1, 6), st.integers(1, 4), st.integers(0, 1000))
def test_elimination_agrees_with_the_dense_matrix(times, size, seed):
    random = np.random.default_rng(seed)
    root = np.tril(random.normal(size=(times * size,) * 2)) + 4 * np.eye(times * size)
    blocks = np.arange(times).repeat(size)
    root *= blocks[:, None] - blocks <= 1
    dense, sides = root @ root.T, random.normal(size=(times * size, 3))
    parts = np.pad(dense, (0, size)).reshape(times + 1, size, times + 1, size)
    diagonal = np.stack([parts[n, :, n] for n in range(times)])
    beside = np.stack([parts[n, :, n + 1] for n in range(times)])
    beside = np.concatenate([beside, sides.reshape(times, size, 3)], -1)

    found = eliminate(torch.tensor(diagonal)[None], torch.tensor(beside)[None])
    solution = np.linalg.solve(dense, sides)
    assert found.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(found.products, sides.T @ solution, atol=1e-10)
    np.testing.assert_allclose(
        found.solve(torch.ones(3).double()).flatten(), solution.sum(1), atol=1e-10
    )


@pytest.mark.parametrize("stiffness", [1e-3, 1, 1e4])
def test_exponential_agrees_with_torch(stiffness):
    generator = torch.randn(2, 5, 8, dtype=torch.float64, generator=torch.manual_seed(0))
    generator[..., :5] -= stiffness * torch.arange(5).diag()
    square = torch.nn.functional.pad(generator, (0, 0, 0, 3))
    exact = (torch.linalg.matrix_exp(square) - torch.eye(8))[:, :5]
    torch.testing.assert_close(_exponential(generator), exact, rtol=1e-4, atol=1e-4)
