import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from sdelearn.discovery import EquationOptions
from sdelearn.dynamics.equation.equation import right_sides
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.observations.types import Labels
from sdelearn.spectral import Space, make_basis
from sdelearn.symbolic.parser import parse
from sdelearn.symbolic.terms import Names

NAMES = Names(("u",), ("x",))
formulas = st.recursive(
    st.sampled_from(["u", "u_x", "u_xx", "x", "t", "2", "0.5", "sin(x)", "exp(-u)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({})**2/4".format, inner)
    ),
    max_leaves=4,
)


@given(formulas)
def test_a_formula_means_what_sympy_takes_it_to(text):
    try:
        terms = parse(text, NAMES).fixed
    except InputError as error:
        assert "too many" in str(error)
        return
    ours = right_sides(terms, [], Space((make_basis("legendre", 3),)), Units(), Labels())["u"]
    point = {"u": 0.7, "u_x": -1.3, "u_xx": 0.4, "x": 1.9, "t": 0.6}
    assert float(ours.subs(point)) == pytest.approx(float(sympy.sympify(text).subs(point)))
    assert parse(NAMES.spell(terms), NAMES).fixed == terms


def test_a_named_constant_is_shared_by_its_terms():
    law = parse("u_t = D*(u_xx + u_yy) - |u|^2*v; v_t = D*v_yx", Names(("u", "v"), ("x", "y")))
    (summand,) = law.summands
    assert summand.name == "D"
    assert [(t.target, t.factors[0].along) for t in summand.terms] == [
        (0, (0, 0)),
        (0, (1, 1)),
        (1, (0, 1)),
    ]
    assert [term.weight for term in law.fixed] == [-1]


def test_text_is_never_run(tmp_path):
    with pytest.raises(InputError, match=r"--model\.known"):
        EquationOptions(known=f"open({str(tmp_path / 'made')!r}, 'w')")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["u_xx +", "u.real", "u[0]", "'u'", "u == 1", "u # x", "(" * 900])
def test_bad_syntax_is_refused_before_there_are_data(text):
    with pytest.raises(InputError, match=r"--model\.known"):
        EquationOptions(known=text)


@pytest.mark.parametrize(
    "text",
    [
        "u_yy",
        "v",
        "u_t",
        "uxx",
        "a*b*u",
        "1/u",
        "u/0",
        "u**0.5",
        "9**9**9",
        "sin(k*x)",
        "1e999*u",
        "v_t = u",
    ],
)
def test_terms_that_do_not_fit_are_refused(text):
    with pytest.raises(InputError, match=r"--model\.known"):
        parse(text, NAMES)


@pytest.mark.parametrize("options", [{"terms": "libary"}, {"boundary": "wall"}, {"terms": "none"}])
def test_bad_choices_name_their_flag(options):
    with pytest.raises(InputError, match=rf"--model\.{next(iter(options))}"):
        EquationOptions(**options)


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (Labels(("dye",), ("lon",)), Names(("u",), ("x",))),
        (Labels(("prey", "fox"), ("x", "k")), Names(("prey", "fox"), ("x", "k"))),
        (Labels(("<script>", "b"), ("x",)), Names(("u", "v"), ("x",))),
        (Labels(("p", "p_x"), ("x",)), Names(("u", "v"), ("x",))),
    ],
)
def test_names_are_kept_only_where_they_make_plain_symbols(labels, names):
    assert Names.choose(labels.fields, labels.axes) == names
