"""The digits with which a constant and its error are printed."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdelearn.dynamics.equation.estimates import Estimate


def test_estimate_shows_the_digits_that_its_error_supports():
    assert str(Estimate("D", 0.19047, 0.0041, "m²/s")) == "D = 0.190 ± 0.004 m²/s"
    assert str(Estimate("D", -1.2342e-7, 1.2e-9, "")) == "D = (-1.234 ± 0.012)e-7"
    assert str(Estimate("D", 9.9999e-8, 4e-10, "")) == "D = (1.000 ± 0.004)e-7"


@given(st.floats(-1e9, 1e9), st.floats(1e-9, 1e9))
def test_printed_estimate_is_within_a_fraction_of_its_error(value, error):
    text, _, power = str(Estimate("k", value, error, ""))[4:].strip("(").partition(")e")
    middle, spread = (float(part) * 10 ** int(power or 0) for part in text.split(" ± "))
    assert abs(middle - value) <= spread / 5
    assert spread == pytest.approx(max(error, 1e-9 * abs(value)), 0.2)
