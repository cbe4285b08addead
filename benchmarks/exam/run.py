"""Finding the laws that the field tests on: sdelearn with no flags, beside weak-form PySINDy.

    python -m benchmarks.exam.run [PROBLEM ...] [--noise LEVEL] [--method METHOD] [--seed N]

Each run has a process of its own. Finished runs are kept, so an interrupted exam resumes.
docs/explanation/sources.md names the public files; set SDELEARN_PUBLIC_DATA.
"""

import argparse
import importlib
import json
import math
import multiprocessing
import resource
import signal
import statistics
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from benchmarks.exam import bounded, files, periodic
from benchmarks.exam.problems import Problem, drawn
from benchmarks.exam.scoring import TOLERANCE, parse, worst_error
from benchmarks.pages import publish, scientific
from benchmarks.workspace import ROOT, STORE, append, read
from sdelearn import atomic

SEED = 21
METHODS = ("sdelearn", "PySINDy")
LEVELS = (0.0, 0.1)  # of each field's standard deviation

Result = dict[str, Any]


def problems(seed: int) -> dict[str, Problem]:
    """The public files are the same for every seed."""
    generated = drawn(lambda c: periodic.problems(c) | bounded.problems(c), seed)
    return {**files.PROBLEMS, **generated}


PROBLEMS = problems(0)
GENERATED = [name for name in PROBLEMS if name not in files.PROBLEMS]


def run(
    method: str, problem: Problem, cache: Path, level: float, limit: int, seed: int = 0
) -> Result:
    _apart(partial(problem.load, cache))  # a process that has started JAX cannot fork
    data, truth = problem.load(cache), parse(problem.law)
    module = importlib.import_module(f"benchmarks.exam.with_{method.lower()}")

    def sit(path: Path) -> None:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit + 5))
        warnings.simplefilter("ignore")
        for news in module.results(data.train.with_noise(level, seed), data, truth):
            atomic.write(path, json.dumps(read(path) | news))

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "result.json"
        code = _apart(partial(sit, path))
        result = read(path)
    if code:
        result["failure"] = "out of time" if code == -signal.SIGXCPU else "failed"
    found = parse(result["law"]) if result.get("law") else {}
    return result | {"constants": worst_error(found, truth), "solver": data.error}


def _apart(job: Callable[[], object]) -> int | None:
    """The exit code of a process that does only this."""
    process = multiprocessing.get_context("fork").Process(target=job)
    process.start()
    process.join()
    return process.exitcode


def cell(result: Result | None) -> str:
    """The worst constant, and whatever else the method gave."""
    if result is None:
        return "not run"
    parts = []
    if "seconds" in result:
        error = 100 * result["constants"]
        parts.append(f"{error:.2g}%" if math.isfinite(error) else "wrong")
        parts.append(result.get("status"))
        if "forecast" in result:
            finite = math.isfinite(result["forecast"])
            parts.append(scientific(result["forecast"]) if finite else "diverges")
        parts.append(f"{result['seconds']:.{int(result['seconds'] < 10)}f} s")
    return ", ".join(filter(None, [*parts, result.get("failure")]))


def totals(results: list[Result]) -> list[str]:
    right = [result for result in results if math.isfinite(result["constants"])]
    forecasts = sum(r.get("forecast", math.inf) <= max(1e-3, 10 * r["solver"]) for r in right)
    misled = sum(r.get("status") == "explains" for r in results if r not in right)
    judged = any("status" in result for result in results)
    spans = [(r.get("to the law", s := r.get("seconds", math.inf)), s) for r in results]
    seconds = [f"{statistics.median(column):.1f}" for column in zip(*spans, strict=True)]
    counts = [len(results), len(right), sum(result["constants"] <= TOLERANCE for result in right)]
    return [*map(str, counts + ([forecasts, misled] if judged else ["–"] * 2)), *seconds]


def publish_tables(results: dict[str, Result]) -> None:
    settings = list(product(LEVELS, METHODS))
    groups = {"files": files.PROBLEMS, "generated": GENERATED}
    rows = []
    for (group, names), (level, method) in product(groups.items(), settings):
        if own := [results[k] for name in names if (k := f"{method}/{name}/{level}") in results]:
            rows.append([group, f"{level:.0%}", method, *totals(own)])
    counts = ["runs", "true terms", f"and constants within {TOLERANCE:.0%}", "and a good forecast"]
    header = [
        "problems",
        "noise",
        "method",
        *counts,
        "wrong, yet `explains`",
        "median CPU s to the law",
        "in all",
    ]
    publish("exam totals", header, rows)
    header = ["problem", *(f"{method}, {level:.0%} noise" for level, method in settings)]
    rows = [
        [name, *(cell(results.get(f"{method}/{name}/{level}")) for level, method in settings)]
        for name in PROBLEMS
    ]
    publish("exam", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", help=f"all, or some of {', '.join(PROBLEMS)}")
    parser.add_argument("--noise", type=float, help="this level alone, such as 0.1")
    parser.add_argument("--method", choices=METHODS, help="this one alone")
    parser.add_argument("--seed", type=int, default=SEED, help="of the problems and the noise")
    parser.add_argument("--again", action="store_true", help="repeat runs that are finished")
    parser.add_argument("--limit", type=int, default=600, help="CPU seconds for each run")
    parser.add_argument("--cache", type=Path, default=ROOT / "data" / "cache" / "exam")
    parser.add_argument("--output", type=Path, default=STORE / "exam")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.problems if name not in PROBLEMS]:
        parser.error(f"there is no problem {unknown[0]!r}; --help lists them")

    store = arguments.output / f"seed_{arguments.seed}.json"
    own = problems(arguments.seed)
    levels = LEVELS if arguments.noise is None else [arguments.noise]
    methods = [arguments.method] if arguments.method else METHODS
    for level, name, method in product(levels, arguments.problems or PROBLEMS, methods):
        if (key := f"{method}/{name}/{level}") in read(store) and not arguments.again:
            continue
        if name not in GENERATED and not files.FOLDER.is_dir():
            print(f"{key}: skipped, as {files.FOLDER} is absent; set SDELEARN_PUBLIC_DATA")
            continue
        result = run(method, own[name], arguments.cache, level, arguments.limit, arguments.seed)
        append(store, key, result)
        print(f"{key}: {cell(result)}\n    {result.get('law', '')}", flush=True)
    some = arguments.problems or arguments.method or arguments.noise is not None
    if arguments.seed == SEED and not some:
        publish_tables(read(store))


if __name__ == "__main__":
    main()
