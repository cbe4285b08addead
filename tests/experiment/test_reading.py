"""From text to an experiment, or to a refusal that names the piece at fault."""

import math

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from sdelearn import InputError
from sdelearn.experiment import Statement
from sdelearn.experiment.dimensions import locations, natural_sizes, unit_powers
from sdelearn.experiment.reading import read_experiment
from sdelearn.experiment.structure import structure_of
from sdelearn.observations.types import Labels

COLUMN = {"known": "D*u_xx - v*u_x", "boundary": "u = 1 at x = 0; u = 0 at x = inf"}


def read(**flags):
    statement = Statement(**COLUMN | {"initial": "u = 0"} | flags)
    return read_experiment(statement, Labels(), {"x": (0.5, 1.0)})


def test_one_name_is_one_constant_wherever_it_stands():
    own = read(
        boundary="D*u_x = -j at x = 0; u = 0 at x = L",
        initial="u = a*exp(-x/L)",
        observed="gain[t]*u + offset[x]",
        known="D*u_xx - k[run]*u",
    )
    indices = {p.name: p.index for p in own.parameters}
    assert indices == dict.fromkeys("DjLa", "") | {"k": "run", "gain": "time", "offset": "probe"}
    assert (own.neutral("gain"), own.neutral("offset")) == (1, 0)
    assert structure_of(own).geometric == {"L"}


def test_conditions_find_their_ends_in_any_order():
    own = read(boundary="u = 0 at x = inf; u_x = 1 at x = -2")
    assert (own.place(("x", 0)), own.place(("x", 1))) == (sympy.Float(-2), sympy.oo)


def test_a_limit_with_an_equals_sign_is_itself_censored():
    assert read(censored="u > 5").censored == {"u": (-math.inf, 5)}
    assert 5 - 1e-12 < read(censored="u >= 5").censored["u"][1] < 5


def test_dimensional_analysis_gives_sizes_units_and_positions():
    own = read(initial="u = step(a - x)")
    sizes = natural_sizes(own, {"t": 10.0, "x": 2.0, "[u]": 1.0})
    assert [sizes[name] for name in "Dva"] == pytest.approx([0.4, 0.2, 2])
    powers = unit_powers(own, ["x", "t", "[u]"])
    assert powers["D"].tolist() == [2, -1, 0] and powers["v"].tolist() == [1, -1, 0]
    assert locations(own) == {"a": ("x", -1)}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"boundary": "u = 1"}, "boundary cannot be read at 'u = 1'"),
        ({"boundary": "u = 1 at x = 0; u_x = 0 at x = 0"}, "one condition too many"),
        ({"boundary": "u = 1 at x = 0; u = 1 at x = 2; u = 0 at x = 3"}, "an axis has two ends"),
        ({"boundary": "u = 1 at x = 0.7; u = 0 at x = 3"}, "readings beyond it, at x = 0.5"),
        ({"boundary": "u = 1 at y = 0"}, "no axis y"),
        ({"boundary": "D = 1 at x = 0"}, "says nothing of a field"),
        ({"boundary": "periodic in x; u = 0 at x = 0"}, "periodic, and has no ends"),
        ({"known": "-v*u_x", "boundary": "u = 1 at x = 0; u = 0 at x = 1"}, "its law takes 1"),
        ({"known": "u_t = D*u_xx - s; s_t = u"}, "initial must give s"),
        ({"known": "D[t]*u_xx"}, "lets D act on the field"),
        ({"initial": "w = 0"}, "left side must be one of u"),
        ({"initial": "u = 0; u = 1"}, "gives u twice"),
        ({"initial": "u = 0; u = 1 at x = 7"}, "none at which"),
        ({"initial": "u = __import__('os')"}, "only numbers, names"),
        ({"initial": "u = 9^9^9^9"}, "too large"),
        ({"observed": "3*x"}, "independent of the fields"),
        ({"observed": "f(u)"}, "no function f"),
        ({"censored": "u = 3"}, "data.censored cannot be read"),
    ],
)
def test_refusals_name_the_piece_and_give_an_example(flags, message):
    with pytest.raises(InputError, match=message) as caught:
        read(**flags)
    assert "An example is" in str(caught.value)


WORDS = "u u_x u_t u_xx D k[run] g[t] x t 0 1 2.5 inf = + - * / ^ ( ) ; , at < step( dx( integral("


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.sampled_from(["known", "boundary", "initial", "observed", "censored"]),
    st.sampled_from(
        ["{}", "u = {}", "u*{}", "u = {} at x = 0", "u = 0 at x = {}", "{} = 1 at x = 0"]
    ),
    st.lists(st.sampled_from(WORDS.split()), max_size=6).map(" ".join),
)
def test_any_text_gives_an_experiment_or_a_refusal(flag, frame, text):
    try:
        own = read(**{flag: frame.format(text)})
    except InputError as error:
        assert str(error).startswith(("--model.", "--data."))
    else:
        assert structure_of(own).orders.keys() == {"x"}
