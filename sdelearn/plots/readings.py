"""The figures of a stated experiment, as TensorBoard and the report show them."""

from dataclasses import replace

from sdelearn.plots.constants import draw_convergence, draw_indexed
from sdelearn.plots.fields import draw_snapshots
from sdelearn.plots.layouts import layout_of
from sdelearn.plots.panel import Panel
from sdelearn.plots.records import ExperimentFindings
from sdelearn.plots.samples import abridged


def experiment_figures(findings: ExperimentFindings, brief: bool = False) -> dict[str, list[Panel]]:
    """The panels of each figure by its name, less the figures that do not apply.

    Args:
        brief: give one panel only, of the first readings beside the fit.
    """
    several = len({readings.run for readings in findings.readings}) > 1
    findings = abridged(replace(findings, readings=findings.readings[:1]) if brief else findings)
    layouts = [
        layout_of(readings, f", run {readings.run}" * several)
        for readings in findings.readings
        if len(readings.times)
    ]
    if brief:
        return {"readings": [layouts[0].summary()]} if layouts else {}
    fields = [(field, "Solution") for field in findings.solution]
    fields += [(field, "Hidden field") for field in findings.hidden]
    figures = {
        "readings": [panel for layout in layouts for panel in layout.panels()],
        "residuals": [layout.residuals() for layout in layouts],
        "solution": [panel for field in fields for panel in draw_snapshots(*field)],
        "indexed": draw_indexed(findings),
        "convergence": draw_convergence(findings),
    }
    return {name: panels for name, panels in figures.items() if panels}
