"""A study's results as mean ± s.d. over seeds, beside the published values."""

import csv
import io
import re
from collections.abc import Sequence

import numpy as np

from sdelearn.io.spreadsheet import inert
from sdelearn.plots.panel import COLOURS, Panel
from sdelearn.study.definition import Study, cells
from sdelearn.study.fits import Results


def gather(study: Study, results: Results, metric: str) -> np.ndarray:
    """The values of a metric as (row, last axis, seed); rows run over all the other axes."""
    values = [[trial.get(metric, np.inf) for trial in results[key]] for key in cells(study.axes)]
    return np.array(values, float).reshape(-1, len(study.axes[-1].levels), len(study.seeds))


def as_markdown(study: Study, results: Results) -> str:
    """One table if the grid has one axis; otherwise a table a metric, the last axis across."""
    *down, across = study.axes
    texts = {metric: _texts(study, results, metric) for metric in study.metrics}
    note = f"Mean ± s.d. over {len(study.seeds)} seeds" + "; published values in brackets" * bool(
        study.published
    )
    blocks = [f"# {_escaped(study.title or study.name)}", note + "."]
    if not down:
        rows = [
            [label, *(texts[metric][0][n] for metric in texts)]
            for n, label in enumerate(across.levels)
        ]
        blocks.append(_table([across.name, *texts], rows))
    for metric, lines in texts.items() if down else ():
        header = [
            *(axis.name for axis in down),
            *(f"{across.name} {label}" for label in across.levels),
        ]
        rows = [[*labels, *line] for labels, line in zip(cells(tuple(down)), lines, strict=True)]
        blocks += [f"{_escaped(metric)}:", _table(header, rows)]
    return "\n\n".join(blocks) + "\n"


def as_csv(study: Study, results: Results) -> str:
    """A CSV table with one row per cell and seed."""
    text = io.StringIO()
    writer = csv.writer(text)
    rows = [[*(axis.name for axis in study.axes), "seed", *study.metrics]]
    for labels, trials in results.items():
        for seed, trial in zip(study.seeds, trials, strict=True):
            rows.append([*labels, str(seed), *(str(trial.get(name, "")) for name in study.metrics)])
    writer.writerows(map(inert, row) for row in rows)
    return text.getvalue()


def as_panels(study: Study, results: Results) -> list[Panel]:
    """Each metric along the longest axis, a line for each setting of the others."""
    sizes = [len(axis.levels) for axis in study.axes]
    longest = int(np.argmax(sizes))
    along, others = study.axes[longest], study.axes[:longest] + study.axes[longest + 1 :]
    panels = []
    for metric in study.metrics:
        values = gather(study, results, metric).reshape(*sizes, -1)
        lines = np.moveaxis(values, longest, -2).reshape(-1, sizes[longest], len(study.seeds))
        published = np.moveaxis(_published(study, metric), longest, -1).reshape(lines.shape[:2])
        panel, ticks = Panel(metric, along.name, ""), np.arange(sizes[longest])
        panel.logarithmic(np.r_[lines.ravel(), published.ravel()])
        for number, labels in enumerate(cells(others)):
            colour, seeds = COLOURS[number % len(COLOURS)], lines[number]
            panel.line(
                ticks,
                seeds.mean(-1),
                ", ".join(labels) or "measured",
                color=colour,
                marker="o",
                ms=4,
            )
            panel.axes.vlines(ticks, seeds.min(-1), seeds.max(-1), color=colour, alpha=0.4)
            panel.line(ticks, published[number], color=colour, marker="x", ls=":", lw=1)
        if metric in study.published:
            panel.line([], [], "published", color="grey", marker="x", ls=":", lw=1)
        panel.axes.set_xticks(ticks, list(along.levels), parse_math=False)
        panels.append(panel)
    return panels


def _published(study: Study, metric: str) -> np.ndarray:
    return study.published.get(metric, np.full([len(axis.levels) for axis in study.axes], np.nan))


def _texts(study: Study, results: Results, metric: str) -> list[list[str]]:
    values = gather(study, results, metric)
    published = _published(study, metric).reshape(values.shape[:2])
    return [list(map(_text, *row)) for row in zip(values, published, strict=True)]


def _text(seeds: np.ndarray, published: float) -> str:
    finite = seeds[np.isfinite(seeds)]
    parts = [_number(finite.mean())] if len(finite) else []
    if len(finite) > 1 and finite.min() < finite.max():
        parts.append(f"± {_number(finite.std(ddof=1))}")
    if len(finite) < len(seeds):
        parts.append(f"{'and ' * bool(parts)}{len(seeds) - len(finite)} diverged")
    return " ".join(parts) + (f" ({_number(published)})" if np.isfinite(published) else "")


def _number(value: float) -> str:
    if value >= 10 or value == round(value):
        return f"{value:.0f}"
    return f"{value:.2g}" if value >= 0.0995 else f"{value:.1e}".replace("e-0", "e-")


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(_escaped, line)) + " |" for line in lines)


def _escaped(text: str) -> str:
    return re.sub(r"[\\|<>*`\[\]]", r"\\\g<0>", " ".join(text.split()))
