"""Filling the page's template. Jinja escapes every value, and pictures are inline."""

import base64
import math
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from sdelearn.plots.constants import correlation_text
from sdelearn.plots.numbers import Columns, as_csv
from sdelearn.plots.panel import SINGLE, STRIP, Panel
from sdelearn.plots.records import Correlation, Findings, Readings
from sdelearn.plots.samples import MOST_READINGS
from sdelearn.plots.views import MOST_PARTS, times_ten
from sdelearn.report import constants
from sdelearn.report.content import CONSTANTS, Content, opened
from sdelearn.report.rating import percent, rate, rate_law

_DPI = 170  # resolution of maps and of rasterised dots
_MOST_DOTS = 400  # a panel with more dots has them rasterised
_DOWNLOADS = 3_000_000  # bytes of all downloads, so that the page still fits into an email
_MOST_CELLS = 60_000  # cells in one downloadable table
_MEDIA = {"svg": "image/svg+xml", "csv": "text/csv;charset=utf-8"}
_SCRIPTS = re.compile(r"(?<=\w)_([txyz]+)\b|\^(\d+(?:\.\d+)?)(?![\w.])")
_SCORED = re.compile(r"\t-?[\d.]+$")
_LAW = re.compile(r"\S+_tt? = (?!.* at ).*")


def render(folder: Path) -> str:
    """The page about the run in `folder`."""
    environment = Environment(
        loader=PackageLoader("sdelearn.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    attachments = _Attachments()
    environment.filters.update(
        picture=attachments.picture,
        numbers=attachments.numbers,
        percent=percent,
        scientific=_scientific,
        typeset=_typeset,
    )
    environment.tests.update(
        law=_LAW.fullmatch,
        scored=_SCORED.search,
        wide=lambda panel: panel.size != SINGLE,
        strip=lambda panel: panel.size == STRIP,
    )
    with opened(folder) as content:
        name = "learned.html" if isinstance(content.findings, Findings) else "experiment.html"
        return environment.get_template(name).render(
            run=folder.resolve().name, version=version("sdelearn"), **_variables(content)
        )


def _variables(content: Content) -> dict[str, Any]:
    findings, law = content.findings, content.law
    forecast = rate(findings) if isinstance(findings, Findings) else None
    is_model = not isinstance(findings, Findings) or findings.kind == "operator"
    variables = vars(content) | {
        "forecast": forecast,
        "is_model": is_model,
        "most_parts": MOST_PARTS,
        "most_readings": MOST_READINGS,
        "roles": _roles(findings.record if isinstance(findings, Findings) else findings.readings),
    }
    if law is None:
        return variables
    rows, families = constants.tabulate(law)
    return variables | {
        "status": rate_law(law, forecast if is_model else None),
        "rows": rows,
        "families": families,
        "table": (CONSTANTS, constants.columns(law)),
        "closest": law.correlation and _closest(law.correlation),
    }


class _Attachments:
    """Data URLs for the page. Downloads are offered in turn until their byte budget is spent."""

    def __init__(self) -> None:
        self._room = _DOWNLOADS

    def picture(self, panel: Panel) -> tuple[str, bool]:
        """A panel's SVG as a data URL, and whether the budget allows repeating it as a download."""
        address = _address(panel.vector("svg", _DPI, _MOST_DOTS), "svg")
        return address, self._takes(address)

    def numbers(self, columns: Columns) -> str:
        """A table's CSV as a data URL; empty if it is too large."""
        if sum(len(values) for _, values in columns) > _MOST_CELLS:
            return ""
        address = _address(as_csv(columns), "csv")
        return address if self._takes(address) else ""

    def _takes(self, address: str) -> bool:
        if fits := len(address) <= self._room:
            self._room -= len(address)
        return fits


def _address(data: bytes, kind: str) -> str:
    return f"data:{_MEDIA[kind]};base64,{base64.b64encode(data).decode()}"


def _roles(readings: tuple[Readings, ...]) -> set[str]:
    return {role for one in readings for role in np.unique(one.role_names)}


def _closest(correlation: Correlation) -> tuple[str, str, str]:
    """The two constants whose errors are most strongly correlated, and by how much."""
    rows, columns = np.triu_indices(len(correlation.constants), 1)
    pair = abs(correlation.values[rows, columns]).argmax()
    names, value = correlation.constants, correlation.values[rows[pair], columns[pair]]
    return names[rows[pair]], names[columns[pair]], correlation_text(value)


def _scientific(value: float) -> str:
    if not math.isfinite(value):
        return percent(value)
    digits, exponent = f"{value:.2e}".split("e")
    return digits + (times_ten(int(exponent)) if int(exponent) else "")


def _typeset(line: str) -> list[tuple[str, str | None, str | None]]:
    """A line of an equation as runs of text, each with the subscript or the power that ends it."""
    pieces = [*_SCRIPTS.split(line.replace("**", "^")), None, None]
    texts = [str(text).replace("-", "−").replace("*", "·") for text in pieces[::3]]
    return list(zip(texts, pieces[1::3], pieces[2::3], strict=True))
