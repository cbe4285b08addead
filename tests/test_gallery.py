"""The gallery's examples, run as they are."""

from pathlib import Path

import pytest

from benchmarks.manual.gallery import EXAMPLES, GALLERY, run


def test_every_script_is_on_the_page():
    assert {path.stem for path in GALLERY.glob("*.py")} == set(EXAMPLES)
    assert all(f"({name}.py)" in (GALLERY / "index.md").read_text() for name in EXAMPLES)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "swarm"])
def test_an_example_finds_its_constants(command, name):
    variables = run(name)
    equation = variables["model"].equation()
    assert equation.verdict.status == "explains" and Path(f"{name}.png").is_file()
    for constant, truth in variables["TRUTH"].items():
        value, stderr = equation.estimates.loc[constant, ["value", "stderr"]]
        assert abs(value - truth) < 2.5 * stderr < 0.08 * abs(truth)


def test_the_closure_forecasts_a_stronger_run(command):
    with pytest.warns(UserWarning, match="left the states that the model knows"):
        assert run("swarm")["error"] < 0.005
