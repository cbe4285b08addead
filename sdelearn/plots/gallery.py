"""All figures of a model, as TensorBoard and the report show them."""

from dataclasses import replace

from sdelearn.plots.curves import draw_chart, draw_errors, draw_frame, draw_saliency, draw_spectrum
from sdelearn.plots.fields import (
    draw_comparison,
    draw_function,
    draw_kernel,
    draw_residuals,
    draw_snapshots,
)
from sdelearn.plots.layouts import layout_of
from sdelearn.plots.panel import Panel
from sdelearn.plots.readings import law_figures, readings_figures
from sdelearn.plots.records import Diagnostics, Findings


def gallery(findings: Findings) -> dict[str, list[Panel]]:
    """The panels of each figure by its name, less the figures that do not apply."""
    # the record already shows the data and the residuals in full
    found, data = findings.diagnostics, findings.data
    if findings.record:  # it shows the data and the residuals whole
        found, data = replace(found, readings=(), residuals=()), ()
    figures = {
        "data": [panel for field in data for panel in draw_snapshots(field, "Data")],
        **readings_figures(findings.record, "forecast"),
        **(law_figures(findings.law) if findings.law else {}),
        **model_figures(found),
        "error_over_time": draw_errors(found.errors),
        "saliency": draw_saliency(found.saliency) if found.saliency else [],
    }
    return {name: panels for name, panels in figures.items() if panels}


def model_figures(found: Diagnostics) -> dict[str, list[Panel]]:
    """A model's figures by name, except the two with their own callbacks: errors and saliency."""
    reference = "truth" if found.exact else "observed"
    bands = found.bands or (None,) * len(found.forecasts)
    layouts = [layout_of(readings, model="forecast") for readings in found.readings]
    figures = {
        "readings": [layout.summary() for layout in layouts],
        "forecast": [
            panel
            for comparison, band in zip(found.forecasts, bands, strict=True)
            for panel in draw_comparison(comparison, "forecast", reference, band)
        ],
        "residuals": [layout.residuals() for layout in layouts]
        or list(map(draw_residuals, found.residuals)),
        "frame": draw_frame(found.scales, found.shifts, found.errors.time),
        "spectrum": draw_spectrum(found.spectra),
        "rhs": [p for c in found.rates for p in draw_comparison(c, "learned F", "true F")],
        "functions": list(map(draw_function, found.functions)),
        "closure": list(map(draw_chart, found.insides)),
        "kernel": [p for kernel in found.kernels for p in draw_kernel(kernel)],
        "source": [p for source in found.sources for p in draw_snapshots(source, "Learned source")],
    }
    return {name: panels for name, panels in figures.items() if panels}
