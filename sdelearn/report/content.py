"""What a run's report holds, for its page and for the files of its figures."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sdelearn.errors import InputError, SdelearnError
from sdelearn.plots import archive
from sdelearn.plots.gallery import gallery
from sdelearn.plots.panel import Panel
from sdelearn.plots.readings import experiment_figures
from sdelearn.plots.records import ExperimentFindings, Findings, LawRecord
from sdelearn.report.earlier import upgraded

CONSTANTS = "table-constants"


@dataclass(frozen=True)
class Content:
    """A run's findings, its law, and each figure's panels by file stem, free of the user's text."""

    findings: Findings | ExperimentFindings
    law: LawRecord | None
    figures: dict[str, dict[str, Panel]]


@contextmanager
def opened(folder: Path) -> Iterator[Content]:
    """Yield a run's report content, from its archive alone: no data or model is needed."""
    if not (folder / archive.NAME).is_file():
        raise InputError(_why_missing(folder))
    try:
        findings = archive.load(folder)
        if isinstance(findings, Findings):
            findings = upgraded(findings)
            law, figures = findings.law, gallery(findings)
        else:
            law, figures = findings, experiment_figures(findings)
        yield Content(findings, law, {name: _by_stem(name, own) for name, own in figures.items()})
    except SdelearnError:
        raise
    except Exception as error:  # arrays that do not fit together fail only once they are drawn
        raise InputError(
            f"{folder / archive.NAME} is damaged or unreadable ({type(error).__name__}). "
            f"{_remedy(folder)}"
        ) from error


def _by_stem(name: str, panels: list[Panel]) -> dict[str, Panel]:
    """The panels by file stem, prefixed so as not to replace a user's data.csv or readings.csv."""
    stem = "figure-" + name.replace("_", "-")
    return {stem + f"-{n}" * (n > 1): panel for n, panel in enumerate(panels, 1)}


def _why_missing(folder: Path) -> str:
    if (folder / "config.yaml").is_file() or (folder / "checkpoints").is_dir():
        return (
            f"{folder} has no {archive.NAME}: the run is unfinished, or its logger was off. "
            f"{_remedy(folder)}"
        )
    runs = [
        path for parent in (folder, folder / "lightning_logs") for path in parent.glob("version_*")
    ]
    example = max(
        runs, key=lambda run: (len(run.name), run.name), default="lightning_logs/version_0"
    )
    return f"{folder} is not the folder of a run. Name one, such as {example}."


def _remedy(folder: Path) -> str:
    checkpoint = folder / "checkpoints" / "best.ckpt"
    if not checkpoint.is_file():
        return "It has no checkpoints/best.ckpt to test either, so fit again."
    return (
        f"Run `sdelearn test --ckpt_path {shlex.quote(str(checkpoint))}` first, "
        "with --data.path FILE if the data have moved."
    )
