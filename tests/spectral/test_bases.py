"""The contract that every basis keeps."""

import numpy as np
import pytest
import sympy
import torch
from scipy import integrate, special

from sdelearn.errors import InputError
from sdelearn.spectral import BASES, Frame, Points, Space, make_basis
from sdelearn.spectral.bases import spell_basis
from sdelearn.spectral.frames import expand

Y = sympy.Symbol("y")
BOUNDED = 1 / (Y**2 + Y + 2)
# spelling: (the weight of orthogonality, a smooth function of the right decay)
CASES = {
    "chebyshev": (lambda y: (1 - y * y) ** -0.5, BOUNDED),
    "legendre": (lambda y: 1, BOUNDED),
    "jacobi:0.5:2": (lambda y: (1 - y) ** 0.5 * (1 + y) ** 2, BOUNDED),
    "jacobi:-0.5:-0.5": (lambda y: (1 - y * y) ** -0.5, BOUNDED),
    "fourier": (lambda y: 1, sympy.exp(2 * sympy.sin(sympy.pi * Y))),
    "hermite": (lambda y: 1, sympy.exp(-0.7 * (Y - 0.5) ** 2) * sympy.cos(Y)),
    "laguerre": (lambda y: 1, sympy.exp(-Y) * sympy.cos(Y / 2)),
    "laguerre:1.5": (lambda y: y**1.5, sympy.exp(-Y) * sympy.cos(Y / 2)),
    "mapped_jacobi": (lambda y: 1, 1 / (3 + Y**2)),
    "mapped_jacobi:2.5": (lambda y: 1, 1 / (3 + Y**2) ** 2),
}
REFERENCE = Frame(torch.zeros(1, dtype=torch.float64), torch.zeros(1, dtype=torch.float64))


def expansion_error(spelling, order, function, derivative=0):
    space = Space((make_basis(spelling, order),))
    field = sympy.lambdify(Y, function)
    state = expand(space, lambda p: torch.as_tensor(field(p.mesh()[0].numpy())), REFERENCE)
    y = np.linspace(*np.clip(space.bases[0].domain, -6, 6), 101)
    exact = sympy.lambdify(Y, function.diff(Y, derivative))(y)
    found = space.decode(state, Points((torch.as_tensor(y),)), [derivative])[0].numpy()
    return np.abs(found - exact).max() / np.abs(exact).max()


def test_every_family_has_a_case():
    assert {spelling.split(":")[0] for spelling in CASES} == set(BASES)


@pytest.mark.parametrize("spelling", CASES)
def test_functions_are_orthogonal_under_their_weight(spelling):
    basis, weight = make_basis(spelling, 5), CASES[spelling][0]

    def products(y):
        values = basis.evaluate(torch.tensor(y, dtype=torch.float64)).numpy()
        return weight(y) * np.outer(values, values)

    if basis.scales:
        gram = integrate.quad_vec(products, *basis.domain, epsabs=1e-9)[0]
    else:  # y = cos θ removes the weight's singularities
        gram = integrate.quad_vec(lambda a: products(np.cos(a)) * np.sin(a), 0, np.pi)[0]
    norms = [np.pi, *[np.pi / 2] * 5] if spelling == "chebyshev" else np.ones(6)
    np.testing.assert_allclose(gram, np.diag(norms), atol=1e-7)


@pytest.mark.parametrize("derivative", [0, 1, 2, 4])
@pytest.mark.parametrize("spelling", CASES)
def test_smooth_function_and_its_derivatives_converge_spectrally(spelling, derivative):
    coarse, fine = (expansion_error(spelling, n, CASES[spelling][1], derivative) for n in (10, 40))
    assert fine < 1e-9 * 20**derivative
    assert fine < 1e-3 * coarse


@pytest.mark.parametrize("name", ["hermite", "laguerre", "legendre", "mapped_jacobi", "fourier"])
def test_quadrature_stays_exact_at_the_highest_order(name):
    basis = make_basis(name, min(BASES[name].max_order, 511))
    nodes, weights = basis.quadrature(2 * basis.size)
    values = basis.evaluate(torch.as_tensor(nodes)).numpy()
    np.testing.assert_allclose(values.T * weights @ values, np.eye(basis.size), atol=1e-8)


def test_values_match_scipy():
    y, n = np.linspace(-0.9, 0.9, 7), np.arange(9)
    hermite = special.eval_hermite(n, y[:, None]) * np.exp(-(y[:, None] ** 2) / 2)
    expected = {
        "chebyshev": special.eval_chebyt(n, y[:, None]),
        "legendre": special.eval_legendre(n, y[:, None]) * np.sqrt(n + 0.5),
        "laguerre": special.eval_laguerre(n, y[:, None]) * np.exp(-y[:, None] / 2),
        "hermite": hermite / np.sqrt(2.0**n * special.factorial(n) * np.sqrt(np.pi)),
    }
    for name, values in expected.items():
        found = make_basis(name, 8).evaluate(torch.as_tensor(y))
        np.testing.assert_allclose(found, values, atol=1e-13)


@pytest.mark.parametrize("spelling", CASES)
def test_spelling_round_trips(spelling):
    basis = make_basis(spelling, 3)
    assert make_basis(spell_basis(basis), 3) == basis


@pytest.mark.parametrize(
    ("spelling", "order"),
    [("wavelet", 3), ("hermite:1", 3), ("jacobi:a", 3), ("jacobi:-2", 3), ("hermite", -1)],
)
def test_bad_basis_is_refused(spelling, order):
    with pytest.raises(InputError):
        make_basis(spelling, order)
