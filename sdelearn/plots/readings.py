"""The figures of readings and of a law, and all those of a stated experiment."""

from collections.abc import Sequence
from dataclasses import replace

from sdelearn.plots.constants import (
    draw_convergence,
    draw_correlation,
    draw_indexed,
    draw_profiles,
)
from sdelearn.plots.correlogram import draw_correlogram
from sdelearn.plots.fields import draw_snapshots
from sdelearn.plots.layouts import Layout, layout_of
from sdelearn.plots.panel import Panel
from sdelearn.plots.records import FITTED, ExperimentFindings, LawRecord, Readings
from sdelearn.plots.samples import abridged

Figures = dict[str, list[Panel]]  # each figure's panels by name; empty figures are omitted


def experiment_figures(findings: ExperimentFindings, brief: bool = False) -> Figures:
    """A stated experiment's figures; if `brief`, one panel of the first readings and their fit."""
    if brief:
        first = abridged(replace(findings, readings=findings.readings[:1])).readings
        return _present(readings=[layout.summary() for layout in _layouts(first, "fit")])
    findings = abridged(findings)
    fields = [(field, "Solution") for field in findings.solution]
    fields += [(field, "Hidden field") for field in findings.hidden]
    return _present(
        **readings_figures(findings.readings, "fit"),
        **law_figures(findings),
        solution=[panel for field in fields for panel in draw_snapshots(*field)],
        convergence=draw_convergence(findings),
    )


def readings_figures(readings: Sequence[Readings], model: str) -> Figures:
    layouts = _layouts(readings, model)
    return _present(
        readings=[panel for layout in layouts for panel in layout.panels()],
        residuals=[panel for layout in layouts for panel in layout.residual_panels()],
        autocorrelation=[
            panel for one in layouts for panel in draw_correlogram(one.readings, one.detail)
        ],
    )


def law_figures(law: LawRecord) -> Figures:
    return _present(
        profiles=draw_profiles(law), correlation=draw_correlation(law), indexed=draw_indexed(law)
    )


def _layouts(readings: Sequence[Readings], model: str) -> list[Layout]:
    """A layout for each set of readings, labelled by what distinguishes it from the others."""
    readings = [one for one in readings if len(one.times)]
    traits = [
        (one.name, f"run {one.run}", "" if (one.role == FITTED).any() else "test")
        for one in readings
    ]
    differ = [len(set(trait)) > 1 for trait in zip(*traits, strict=True)]
    details = ([text for text, d in zip(own, differ, strict=True) if d and text] for own in traits)
    return [
        layout_of(one, ", ".join(detail), model)
        for one, detail in zip(readings, details, strict=True)
    ]


def _present(**figures: list[Panel]) -> Figures:
    return {name: panels for name, panels in figures.items() if panels}
