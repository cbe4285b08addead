"""Comparing a benchmark's record with that of the release."""

import math

import pytest

from benchmarks.laws.record import shift

LAW = "u_t = 0.05*u_xx - 0.7*u/(u + 0.2)"


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ("u_t = -0.7*u/(0.2 + u) + 0.05*u_xx", 0),
        ("u_t = 0.051*u_xx - 0.7*u/(u + 0.2)", 0.02),
        ("u_t = 0.05*u_xx - 0.7*u/(u + 0.21)", 0.05),
        ("u_t = 0.05*u_xx - 0.7*u", math.inf),
        ("u_tt = 0.05*u_xx - 0.7*u/(u + 0.2)", math.inf),
        ("", math.inf),
    ],
)
def test_a_law_is_compared_by_its_terms_and_all_of_its_numbers(other, expected):
    assert shift(other, LAW) == pytest.approx(expected)
