"""A report's figures as files for a paper, each with its numbers."""

from pathlib import Path

from sdelearn import atomic
from sdelearn.errors import InputError
from sdelearn.plots.numbers import as_csv
from sdelearn.report import constants
from sdelearn.report.content import CONSTANTS, opened

FORMATS = ("pdf", "svg")
_DPI = 400  # resolution of maps and of rasterised dots
_MOST_DOTS = 10_000  # a panel with more dots has them rasterised


def save_figures(folder: Path, target: Path, kind: str) -> list[Path]:
    """Write each panel of the run in `folder` into `target`, and return the files."""
    if kind not in FORMATS:
        raise InputError(f"--format is {kind!r}. Set it to {' or '.join(FORMATS)}.")
    if target.exists() and not target.is_dir():
        raise InputError(f"--figures names the file {target}. Name a folder.")
    files = {}
    with opened(folder) as content:
        if content.law and content.law.constants:
            files[f"{CONSTANTS}.csv"] = as_csv(constants.columns(content.law))
        for panels in content.figures.values():
            for stem, panel in panels.items():
                files[f"{stem}.{kind}"] = panel.vector(kind, _DPI, _MOST_DOTS)
                files[f"{stem}.csv"] = as_csv(panel.numbers.columns())
    for name, data in files.items():
        atomic.write(target / name, data)
    return [target / name for name in files]
