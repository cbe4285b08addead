import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from sdelearn.cli import main

PLUME = str(Path(__file__).parents[2] / "data" / "plume.csv")


@pytest.mark.slow
def test_inspect_shows_the_data_the_choice_and_the_errors_without_lightning(tmp_path):
    program = (
        "import sys; from sdelearn.cli import main; main(sys.argv[1:]);"
        "sys.exit('lightning' in sys.modules or 'matplotlib.pyplot' in sys.modules)"
    )
    command = [sys.executable, "-c", program, "inspect", PLUME]
    out = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "81 points from 0 to 60 m" in out and "Along x: hermite, since" in out
    assert re.search(r"^\* hermite +\d+: \d\.\de-03", out, re.M)
    assert [path.name for path in tmp_path.iterdir()] == ["plume.inspect.png"]
    assert imread(tmp_path / "plume.inspect.png")[..., :3].std() > 0


def test_inspect_shows_what_was_read_when_no_basis_fits(tmp_path, capsys):
    noise = {"[bold]$x^{$": np.random.default_rng(0).normal(size=(12, 40))}
    np.savez(tmp_path / "noise.npz", t=np.arange(12.0), x=np.arange(40.0), **noise)
    with pytest.raises(SystemExit, match="misses"):
        main(["inspect", str(tmp_path / "noise.npz"), "--output", str(tmp_path / "a.png")])
    assert "[bold]$x^{$: field from" in capsys.readouterr().out
    assert (tmp_path / "a.png").is_file()


def test_picture_cannot_replace_the_data(tmp_path):
    with pytest.raises(SystemExit, match=r"end --output with \.png"):
        main(["inspect", PLUME, "--output", str(tmp_path / "plume.csv")])


@pytest.mark.parametrize("place", [{}, {"x": 1.0}])
def test_series_is_shown_and_its_fit_asks_for_the_experiment(command, place):
    np.savez("outlet.npz", t=np.arange(20.0), u=np.tanh(np.arange(20) / 5), **place)
    remedy = "--model.known .* --model.initial .* --model.boundary "
    assert re.search(remedy, command("inspect", "outlet.npz"))
    assert imread("outlet.inspect.png")[..., :3].std() > 0
    with pytest.raises(SystemExit, match=remedy):
        command("fit", "--data.path=outlet.npz")


def test_three_probes_are_too_few_to_compare_bases_on(command):
    t, x = np.linspace(0, 9, 40), np.array([2.0, 4, 6])
    np.savez("ports.npz", t=t, x=x, u=np.tanh(t[:, None] - x))
    printed = command("inspect", "ports.npz")
    assert "too few" in printed and "held-out" not in printed
