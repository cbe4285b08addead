"""Filling the page's template. Jinja escapes every value, and pictures are inline."""

import base64
import math
import re
import shlex
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sdelearn.errors import InputError
from sdelearn.plots import archive
from sdelearn.plots.fields import draw_snapshots
from sdelearn.plots.gallery import gallery
from sdelearn.plots.panel import Panel, png
from sdelearn.plots.readings import experiment_figures
from sdelearn.plots.records import ExperimentFindings, Findings
from sdelearn.plots.samples import MOST_READINGS
from sdelearn.plots.views import MOST_PARTS
from sdelearn.report.constants import tabulate
from sdelearn.report.rating import percent, rate, rate_experiment

_DPI = 170
_SCRIPTS = re.compile(r"(?<=\w)_([txyz]+)\b|(?:\*\*|\^)(\d+(?:\.\d+)?)")
_LAW = re.compile(r"\S+_tt? = (?!.* at ).*")


def render(folder: Path) -> str:
    """The page about the run in `folder`. It needs neither the run's data nor its model."""
    if not (folder / archive.NAME).is_file():
        raise InputError(_why_missing(folder))
    try:
        return _fill(archive.load(folder), folder.resolve().name)
    except InputError:
        raise
    except Exception as error:  # arrays that do not fit together fail only once they are drawn
        raise InputError(
            f"{folder / archive.NAME} is damaged or unreadable ({type(error).__name__}). "
            f"{_remedy(folder)}"
        ) from error


def _fill(findings: Findings | ExperimentFindings, run: str) -> str:
    environment = Environment(
        loader=PackageLoader("sdelearn.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        address=_address, percent=percent, scientific=_scientific, typeset=_typeset
    )
    environment.tests["law"] = _LAW.fullmatch
    name, content = (
        ("learned.html", _learned(findings))
        if isinstance(findings, Findings)
        else ("experiment.html", _experiment(findings))
    )
    return environment.get_template(name).render(
        run=run, findings=findings, version=version("sdelearn"), **content
    )


def _learned(findings: Findings) -> dict[str, Any]:
    data = [panel for field in findings.data for panel in draw_snapshots(field, "Data")]
    figures = {"data": data, **gallery(findings.diagnostics)}
    return {"rating": rate(findings), "figures": figures, "most_parts": MOST_PARTS}


def _experiment(findings: ExperimentFindings) -> dict[str, Any]:
    rows, families = tabulate(findings)
    return {
        "rating": rate_experiment(findings),
        "figures": experiment_figures(findings),
        "rows": rows,
        "families": families,
        "most_readings": MOST_READINGS,
    }


def _address(panel: Panel) -> str:
    return "data:image/png;base64," + base64.b64encode(png(panel.pixels(_DPI))).decode()


def _scientific(value: float) -> str:
    return f"{value:.2e}".replace("-", "−") if math.isfinite(value) else percent(value)


def _typeset(line: str) -> list[tuple[str, str | None, str | None]]:
    """A line of an equation as runs of text, each with the subscript or the power that ends it."""
    pieces = [*_SCRIPTS.split(line), None, None]
    texts = [re.sub(r"(?<![a-df-z])-", "−", str(text)).replace("*", "·") for text in pieces[::3]]
    return list(zip(texts, pieces[1::3], pieces[2::3], strict=True))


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
