"""Grids of settings and seeds, with tables and figures of the results."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from sdelearn import atomic
from sdelearn.plots.panel import montage, png
from sdelearn.study import tables
from sdelearn.study.definition import Study
from sdelearn.study.fits import Configure, Fits
from sdelearn.study.probes import PROBES

__all__ = ["Study", "conduct"]


def conduct(study: Study, output: Path, configure: Configure, say: Callable[[str], None]) -> None:
    """Run what is not done yet, and write NAME.md, NAME.csv and the figures into `output`."""
    results = Fits(study, output / "runs", configure).run(say)
    table = tables.as_markdown(study, results)
    atomic.write(output / f"{study.name}.md", table)
    atomic.write(output / f"{study.name}.csv", tables.as_csv(study, results))
    figures = {study.name: tables.as_panels(study, results)}
    for name in study.figures:
        measured = {
            ", ".join(labels): [t[name] for t in trials if name in t]
            for labels, trials in results.items()
        }
        if arrays := {label: np.array(seeds, float) for label, seeds in measured.items() if seeds}:
            figures[f"{study.name}_{name}"] = PROBES[name].draw(arrays)
    for name, panels in figures.items():
        across = len(study.axes[-1].levels) if len(panels) == len(results) > 4 else 2
        atomic.write(output / f"{name}.png", png(montage(panels, 90, across)))
    say(f"\n{table}\nThe table, every run and the figures are in {output / study.name}*.")
