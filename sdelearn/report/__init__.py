"""One self-contained HTML page about a run."""

from sdelearn.report.page import render

__all__ = ["render"]
