"""Finding six known equations under noise: sdelearn beside weak-form PySINDy.

    python -m benchmarks.laws.heavy_noise [--seeds N]

Both see the same noisy arrays. sdelearn keeps its defaults. PySINDy is scored by the best of its
settings as judged with the true equation in hand, which no user could do. Finished runs are kept,
so an interrupted study resumes, and `--seeds 0` only draws them again.
docs/explanation/sources.md names the files; set SDELEARN_PUBLIC_DATA.
"""

import argparse
import io
import json
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from benchmarks.pages import DOCS, publish_text
from benchmarks.simulations import Constants, constants_of, fit
from benchmarks.workspace import PUBLIC_DATA, STORE
from sdelearn import atomic
from sdelearn.errors import SdelearnError
from sdelearn.io import read
from sdelearn.observations import Observations
from sdelearn.plots.panel import COLOURS, GREY, INK, PALE

TRUTH: dict[str, Constants] = {
    "burgers": {"u*u_x": -1, "u_xx": 0.1},
    "kdv": {"u*u_x": -6, "u_xxx": -1},
    "harmonic_osc": {"u_xx": 0.5j, "u*x**2": -0.5j},
    "kuramoto_sivishinky": {"u*u_x": -1, "u_xx": -1, "u_xxxx": -1},
    "exam/wsindy_KS": {"u*u_x": -1, "u_xx": -1, "u_xxxx": -1},
    "exam/wsindy_KdV": {"u*u_x": -1, "u_xxx": -1},
}
FIRST_SEED = 20
LEVELS = (0.1, 0.5, 1.0)  # of the field's standard deviation
Results = dict[str, list[float]]  # the error and the CPU seconds, by method/file/level/seed

# PySINDy's truth in its own names. The oscillator is u + iv, with the potential V = x²/2 given.
PEER_TRUTH: dict[str, list[Constants]] = {
    "burgers": [{"uu_1": -1, "u_11": 0.1}],
    "kdv": [{"uu_1": -6, "u_111": -1}],
    "harmonic_osc": [{"v_11": -0.5, "v V": 1}, {"u_11": 0.5, "u V": -1}],
    "kuramoto_sivishinky": [{"uu_1": -1, "u_11": -1, "u_1111": -1}],
    "exam/wsindy_KS": [{"uu_1": -1, "u_11": -1, "u_1111": -1}],
    "exam/wsindy_KdV": [{"uu_1": -1, "u_111": -1}],
}
PEER_WINDOWS = (1 / 20, 1 / 10, 1 / 5)  # half-widths of its test functions, as shares of the grid
PEER_THRESHOLDS = np.geomspace(2e-3, 2, 16)


def with_noise(observations: Observations, level: float, seed: int) -> Observations:
    (run,) = observations.trajectories
    ((name, u),) = run.values.items()
    draws = np.random.default_rng(seed).normal(size=(2, *u.shape))
    noise = (draws[0] + 1j * draws[1]) / np.sqrt(2) if np.iscomplexobj(u) else draws[0]
    noisy = replace(run, values={name: u + level * u.std() * noise})
    return replace(observations, trajectories=(noisy,))


def worst_error(found: Constants, truth: Constants) -> float:
    """The largest relative error of a constant; infinite unless the terms are exactly the true."""
    if found.keys() != truth.keys():
        return np.inf
    return max(abs(found[term] / truth[term] - 1) for term in truth)


def run_sdelearn(name: str, observations: Observations) -> float:
    try:
        equation = fit(observations).equation()
    except SdelearnError:
        return np.inf
    return worst_error(constants_of(equation), TRUTH[name]) if equation.verdict.found else np.inf


def run_pysindy(name: str, observations: Observations) -> float:
    return min(
        max(map(worst_error, found, PEER_TRUTH[name]))
        for window in PEER_WINDOWS
        for found in _pysindy_models(observations, window)
    )


def _pysindy_models(observations: Observations, window: float) -> Iterator[list[Constants]]:
    """Quadratic products times derivatives up to the fourth, at each threshold and scaling."""
    import pysindy

    (run,) = observations.trajectories
    (u,) = run.values.values()
    assert run.grid is not None
    grid = np.stack(np.meshgrid(run.grid[0], run.times, indexing="ij"), -1)
    is_complex = np.iscomplexobj(u)
    fields = np.stack([u.T.real, u.T.imag, grid[..., 0] ** 2 / 2] if is_complex else [u.T], -1)

    np.random.seed(0)  # it places its test functions with the global generator
    library = pysindy.WeakPDELibrary(
        pysindy.PolynomialLibrary(degree=2, include_bias=False),
        derivative_order=4,
        spatiotemporal_grid=grid,
        include_interaction=not is_complex,
        K=200,
        H_xt=window * np.ptp(grid, axis=(0, 1)),
        p=6,
    )
    columns = np.asarray(library.fit_transform([pysindy.AxesArray(fields, _AXES)])[0])
    rates = np.asarray(library.convert_u_dot_integral(fields))[:, : 1 + is_complex]
    names = np.array(library.get_feature_names(["u", "v", "V"][: fields.shape[-1]]))
    useful = np.array(["u" in name or "v" in name for name in names])
    columns, names = columns[:, useful], names[useful]

    lengths = np.linalg.norm(columns, axis=0) / np.linalg.norm(rates)
    for scales, threshold in product((np.ones_like(lengths), lengths), PEER_THRESHOLDS):
        optimizer = pysindy.STLSQ(threshold=threshold, alpha=1e-12).fit(columns / scales, rates)
        yield [
            {name: value for name, value in zip(names, row / scales, strict=True) if value}
            for row in optimizer.coef_
        ]


_AXES = {"ax_spatial": [0], "ax_time": 1, "ax_coord": 2}
METHODS = {"sdelearn": run_sdelearn, "PySINDy": run_pysindy}


def runs_of(results: Results, *key: object) -> np.ndarray:
    """The runs whose keys begin so, as (run, error and CPU seconds)."""
    start = "".join(f"{part}/" for part in key)
    return np.reshape([run for name, run in results.items() if name.startswith(start)], (-1, 2))


def draw(results: Results) -> Figure:
    """A row for each file and method, and a panel for each level of noise and for the cost."""
    figure = Figure((11, 4.8), facecolor="white", layout="constrained")
    panels = figure.subplots(1, len(LEVELS) + 1, sharey=True, width_ratios=[4] * len(LEVELS) + [3])
    for (row, name), (place, method) in product(enumerate(TRUTH), enumerate(METHODS)):
        y, colour = row + 0.4 * place - 0.2, COLOURS[place]
        for axes, level in zip(panels, LEVELS, strict=False):
            errors = 100 * runs_of(results, method, name, level)[:, 0]
            right = errors[np.isfinite(errors)]
            median = f" ({_two_digits(np.median(right))}%)" if len(right) else ""
            _draw_row(axes, right, y, colour, f"{len(right)} of {len(errors)}{median}")
        if len(seconds := runs_of(results, method, name)[:, 1]):
            _draw_row(panels[-1], seconds, y, colour, f"{np.median(seconds):.0f} s")

    titles = [(f"{level:.0%} noise", "error of the worst constant, %") for level in LEVELS]
    for axes, (title, label) in zip(panels, [*titles, ("Cost", "CPU seconds")], strict=True):
        axes.set_title(title, loc="left", size=11, weight="bold", color=INK)
        axes.set(xscale="log", xlabel=label)
        axes.xaxis.set_major_locator(LogLocator(numticks=9))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.tick_params(which="both", color=GREY, left=False)
        axes.spines[["top", "right", "left"]].set_visible(False)
        for row in range(0, len(TRUTH), 2):
            axes.axhspan(row - 0.5, row + 0.5, color=PALE, alpha=0.6, lw=0, zorder=0)
    limits = [axes.get_xlim() for axes in panels[:-1]]
    for axes in panels[:-1]:
        axes.set_xlim(np.min(limits), np.max(limits))
        axes.text(1.02, 1.015, "true terms", size=9.5, color=INK, transform=axes.transAxes)
    panels[0].set_yticks(range(len(TRUTH)), [name.removeprefix("exam/") for name in TRUTH])
    panels[0].set_ylim(len(TRUTH) - 0.5, -0.5)
    keys = [Line2D([], [], color=colour, marker="o", ls="") for colour in COLOURS[: len(METHODS)]]
    figure.legend(keys, METHODS, loc="outside lower center", ncols=len(METHODS), frameon=False)
    return figure


def _draw_row(axes: Axes, values: np.ndarray, y: float, colour: str, text: str) -> None:
    if len(values):
        axes.plot(values, np.full(len(values), y), "o", color=colour, ms=5, alpha=0.55, mew=0)
        axes.plot(np.median(values), y, "|", color=colour, ms=14, mew=2)
    axes.text(1.02, y, text, size=9.5, va="center", c=colour, transform=axes.get_yaxis_transform())


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def publish_figure(results: Results) -> None:
    picture = io.BytesIO()
    draw(results).savefig(picture, format="png", dpi=110)
    atomic.write(DOCS / "figures" / "discovery.png", picture.getvalue())
    errors = {method: runs_of(results, method)[:, 0] for method in METHODS}
    counts = [f"{method} in {np.isfinite(e).sum()} of {len(e)}" for method, e in errors.items()]
    publish_text(
        "discovery",
        "![Errors of the constants under noise, and CPU times](../figures/discovery.png)\n\n"
        "A dot is one run, and a bar is the median. The labels count the runs that found exactly\n"
        "the true terms, with their median error in brackets; only those runs have an error dot.\n"
        f"Over all files and levels, the true terms were found by {' runs, and by '.join(counts)}.",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", choices=METHODS, help="run this one alone")
    parser.add_argument("--seeds", type=int, default=5, help="the fewest runs in a cell")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")

    store = STORE / "heavy_noise.json"
    store.parent.mkdir(parents=True, exist_ok=True)
    results = json.loads(store.read_text()) if store.exists() else {}
    clean = {name: read(PUBLIC_DATA / f"{name}.mat") for name in TRUTH}
    methods = [arguments.method] if arguments.method else list(METHODS)
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.seeds)
    for seed, method, level, name in product(seeds, methods, LEVELS, TRUTH):
        if (key := f"{method}/{name}/{level}/{seed}") not in results:
            started = time.process_time()
            error = METHODS[method](name, with_noise(clean[name], level, seed))
            results[key] = [error, time.process_time() - started]
            atomic.write(store, json.dumps(results, indent=0))
            print(f"{key}: {'wrong terms' if error == np.inf else f'{error:.3%}'}", flush=True)
    if not arguments.method:
        publish_figure(results)


if __name__ == "__main__":
    main()
