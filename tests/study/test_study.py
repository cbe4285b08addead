import csv
import statistics
from pathlib import Path

import pytest

from sdelearn.cli.train import configure
from sdelearn.study import Study
from sdelearn.study.definition import cells

STUDIES = sorted((Path(__file__).parents[2] / "configs" / "studies").glob("*.yaml"))
MINE = """
settings:
  {data: AdvectionDiffusion, data.train_size: 6, data.test_size: 2, trainer.max_epochs: 1}
seeds: [0, 1]
grid:
  net: {"<b>|": {model.width: 4}}
test_grid:
  data.spread: [0, 1]
metrics: [test/relative_l2]
published: {test/relative_l2: [[null, 0.5]]}
figures: [rhs, saliency]
"""


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_shipped_study_has_flags_that_take_effect(path):
    study = Study.read(path)
    grid = cells(study.grid).values()
    configs = {str(configure(study.arguments(flags, 1)).config()) for flags in list(grid)[-2:]}
    assert len(configs) == 2


def test_study_tabulates_its_runs_and_resumes(command):
    Path("mine.yaml").write_text(MINE)
    command("study", "mine.yaml")
    with Path("studies/mine.csv").open() as file:
        errors = [
            float(row["test/relative_l2"])
            for row in csv.DictReader(file)
            if row["data.spread"] == "1"
        ]
    table = Path("studies/mine.md").read_text()
    expected = f"{statistics.mean(errors):.1e} ± {statistics.stdev(errors):.1e} (0.5)"
    assert expected.replace("e-0", "e-") in table
    assert r"\<b\>\|" in table
    assert {path.name for path in Path("studies").glob("*.png")} == {
        "mine.png",
        "mine_rhs.png",
        "mine_saliency.png",
    }

    lost, _ = Path("studies/runs").glob("*/trial.json")
    lost.unlink()
    command("study", "mine.yaml")
    assert len(list(Path("studies/runs").rglob("best.ckpt"))) == 3
    assert Path("studies/mine.md").read_text() == table


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gird: {}", "'gird'"),
        ("grid: {model.width: 3}", "list"),
        ("[1", "not a study"),
        ("grid: {model.wdith: [3]}", "wdith"),
    ],
)
def test_bad_study_is_explained(command, text, message):
    Path("bad.yaml").write_text(text)
    with pytest.raises(SystemExit, match=message):
        command("study", "bad.yaml")
