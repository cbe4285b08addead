"""The commands and the code in the README and the docs, run as written on a short budget."""

import json
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import yaml

from benchmarks.manual import reference
from sdelearn.cli.train import configure
from sdelearn.run import trainer

ROOT = Path(__file__).parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
TUTORIAL, LOGGER = DOCS / "tutorials" / "breakthrough.md", DOCS / "tutorials" / "logger.md"
# tests/models/test_as_module.py runs the page that is left out.
HOW_TO = [page for page in sorted((DOCS / "how-to").glob("*.md")) if page.stem != "pytorch"]
SMALL = ["--data.train_size=3", "--data.val_size=2", "--data.test_size=2", "--trainer.devices=1"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("sdelearn ")]


@pytest.fixture
def installed(command, monkeypatch):
    """An empty folder, in which every fit is cut short."""
    monkeypatch.setitem(trainer.TRAINER_DEFAULTS, "max_epochs", 1)


@pytest.fixture
def checkout(installed):
    """A folder with the checkout's inputs, in which every fit and study is cut short."""
    shutil.copytree(ROOT / "configs", "configs")
    shutil.copytree(ROOT / "data", "data", ignore=shutil.ignore_patterns("cache"))
    for path in Path("configs/studies").glob("*.yaml"):
        study = yaml.safe_load(path.read_text())
        study["seeds"] = [0]
        study["settings"] |= {"trainer.max_epochs": 1, "data.train_size": 3, "data.test_size": 2}
        path.write_text(yaml.safe_dump(study))


def run_commands(command, page):
    printed = ""
    for arguments in commands(page):
        text = " ".join(arguments)
        if arguments[0] == "fit" and not re.search("--ckpt_path|--data.path", text):
            arguments += [*SMALL, "--trainer.max_epochs=1", "--trainer.logger=false"]
        printed += (output := command(*arguments))
        assert re.search(r"Next:|Wrote|\.png|\.html|studies", output)
    return printed


def run_python(page):
    exec("".join(blocks(page, "python")), variables := {})
    return variables


def unprinted(page, printed):
    return [line for line in "".join(blocks(page, "text")).splitlines() if line not in printed]


@pytest.mark.parametrize(
    "page", [p for p in HOW_TO if commands(p) or blocks(p, "python")], ids=lambda p: p.name
)
def test_how_to_runs_and_prints_what_it_shows(checkout, command, page):
    python_first = re.search(r"```(python|sh)", page.read_text())[1] == "python"
    if python_first:
        run_python(page)
    assert not unprinted(page, run_commands(command, page))
    if not python_first:
        run_python(page)


def test_readme_needs_no_checkout_but_for_its_demo(installed, command):
    variables = run_python(README)
    run_commands(command, README)
    assert_within_errors(variables["column"], {"D": 0.8, "v": 2})
    assert_within_errors(variables["model"], {"u_x": -1, "u_xx": 0.25})


def test_demo_prints_what_the_readme_shows(checkout, command):
    recipe = re.search(r"^demo:.*\n.*/sdelearn (.*)", (ROOT / "Makefile").read_text(), re.M)[1]
    assert not unprinted(README, command(*shlex.split(recipe), "--trainer.logger=false"))


def assert_within_errors(model, truth):
    estimates = model.equation().estimates
    assert set(estimates.index) == set(truth)
    assert (abs(estimates["value"] - pd.Series(truth)) < 3 * estimates["stderr"]).all()


def test_notebook_finds_the_forgotten_term_and_stores_no_outputs(installed):
    notebook = json.loads((DOCS / "gallery" / "plume.ipynb").read_text())
    plt.switch_backend("agg")
    variables = {}
    for cell in (cell for cell in notebook["cells"] if cell["cell_type"] == "code"):
        assert not cell["outputs"]
        exec("".join(cell["source"]), variables)
    plt.close(variables["figure"])
    assert_within_errors(variables["model"], {"D": 0.4, "v": 0.5, "u": -0.02})
    truth = variables["dye"](variables["river"], np.c_[variables["times"]])
    assert ((variables["low"] < truth) & (truth < variables["high"]))[truth > 0.01].mean() > 0.8


def test_tutorial_prints_what_it_shows_and_leaves_a_table_and_a_figure(checkout, command, capsys):
    outputs = [command(*arguments) for arguments in commands(TUTORIAL)]
    assert outputs[2].index("Next:") < outputs[2].index("This equation explains the data.")
    run_python(TUTORIAL)
    printed = "".join(outputs) + capsys.readouterr().out
    assert not unprinted(TUTORIAL, printed)
    assert float(re.search(r"^plain +(\S+)", printed, re.M)[1]) == pytest.approx(108, abs=1)
    table = pd.read_csv("paper/table-constants.csv", index_col=0)
    truth = pd.Series({"D": 0.8, "v": 2, "f": 0.25, "a": 0.15, "dispersivity": 0.4})
    assert truth.between(table["low"], table["high"]).all()
    assert Path("paper/figure-readings.pdf").read_bytes().startswith(b"%PDF")
    stored = json.loads(Path("stagnant/lightning_logs/version_0/metrics.json").read_text())
    assert stored["estimates"]["D"]["high"] == pytest.approx(table["high"]["D"])


def test_logger_prints_what_it_shows_and_forecasts_the_inner_probes(checkout, command):
    printed = "".join(command(*arguments) for arguments in commands(LOGGER))
    for line in "".join(blocks(LOGGER, "text")).splitlines():
        assert (line[:2] if "cm²/h" in line else line) in printed  # the constant is checked below
    value, stderr = map(float, re.search(r"D = (\S+) ± (\S+) cm²/h\n", printed).groups())
    assert abs(value - 18) < 2.5 * stderr < 0.2
    forecast = pd.read_csv("forecast.csv", comment="#").rename(columns=lambda c: c.split()[0])
    at_ten = forecast[forecast["x"] == 10]
    measured = pd.read_csv("data/soil.csv", na_values="NAN").iloc[144:, 3].to_numpy()
    assert (at_ten["T"].to_numpy() - measured).std() < 0.07
    assert (at_ten["T_low"] < at_ten["T_high"]).all()


def test_yaml_is_a_valid_config():
    (example,) = blocks(DOCS / "how-to" / "runs.md", "yaml")
    assert configure(["--config", example]).config()["model"]["known"] == "D*u_xx"


def test_reference_is_that_of_the_code():
    for name, text in reference.pages().items():
        assert (DOCS / "reference" / name).read_text() == text, "run `make reference`"


def test_links_of_the_readme_lead_somewhere():
    """`make docs` checks those of the manual."""
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", README.read_text()):
        file = ROOT / target if target else README
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
