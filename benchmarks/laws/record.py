"""What a commit finds, and in what time, beside the record of a release.

    python -m benchmarks.laws.record OUTPUT [PATTERN ...] [--cases FILE] [--beside RECORD]

It fits the exam and the measured sets, and writes each law, its status and its CPU time to OUTPUT.
A pattern such as "exam/heat*" chooses among the runs. Those that OUTPUT holds are not repeated.
To record another commit, put its export first on PYTHONPATH.
"""

import argparse
import json
import math
import runpy
import sys
import time
from collections.abc import Callable, Iterator
from fnmatch import fnmatch
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import sympy

import sdelearn.api  # so that loading Lightning is not timed
from benchmarks.exam import run as exam
from benchmarks.exam.scoring import TOLERANCE, Law, parse, spell, terms
from benchmarks.exam.with_sdelearn import status_of
from benchmarks.laws import measured
from benchmarks.simulations import fit
from benchmarks.workspace import ROOT, read
from sdelearn import atomic

RELEASE = Path(__file__).parent / "records" / "d990e48.json"
_DIGITS = 6

Row = dict[str, Any]


def runs(cache: Path, cases: Path | None) -> Iterator[tuple[str, Callable[[], Row]]]:
    if cases:
        sys.path.append(str(cases.parent))
        for name, make in runpy.run_path(str(cases))["CASES"].items():
            yield f"cases/{name}", partial(_apart, _case, make)
    for load in measured.soil, measured.scratch, measured.wave_tank:
        for mode in "given", "found":
            yield f"measured/{load.__name__}/{mode}", partial(_apart, _measured, load, mode)
    for name, problem in exam.PROBLEMS.items():
        for level in exam.LEVELS:
            yield f"exam/{name}/{level:g}", partial(_exam, problem, cache, level)


def _exam(problem: exam.Problem, cache: Path, level: float) -> Row:
    result = exam.run("sdelearn", problem, cache, level, limit=600)
    row = {key: result[key] for key in ("status", "seconds", "forecast") if key in result}
    return row | ({"law": _rounded(parse(result["law"]))} if result.get("law") else {})


def _case(make: Callable[[np.random.Generator], Any]) -> Row:
    case = make(np.random.default_rng(0))
    options = {"dynamics": "operator"} | case.options
    model, row = _fitted(case.data, {k: value for k, value in options.items() if value is not None})
    if case.forecast:
        forecast, truth = case.forecast(model)
        row["forecast"] = np.linalg.norm(forecast - truth) / np.linalg.norm(truth)
    return row


def _measured(load: Callable[[], measured.Experiment], mode: str) -> Row:
    experiment = load()
    options = {"known": experiment.law, "terms": "none"} if mode == "given" else {}
    model, row = _fitted(experiment.early, options)
    return row | {"forecast": experiment.error(partial(experiment.forecast, model))}


def _fitted(data: Any, options: dict[str, Any]) -> tuple[sdelearn.LearnedModel, Row]:
    start = time.process_time()
    model = fit(data, **options)
    row = {"status": "network", "seconds": time.process_time() - start}
    try:
        equation = model.equation()
    except sdelearn.InputError:
        return model, row
    law = {f"{name}_{'t' * equation.order[name]}": side for name, side in equation.rhs.items()}
    return model, row | {"status": status_of(equation), "law": _rounded(law)}


def _apart(job: Callable[..., Row], *arguments: Any) -> Row:
    """In a process of its own, so that no run warms the caches of the next."""
    receive, send = get_context("fork").Pipe(duplex=False)
    process = get_context("fork").Process(target=lambda: send.send(job(*arguments)))
    process.start()
    process.join()
    return receive.recv() if receive.poll() else {}


def _rounded(law: Law) -> str:
    return spell({left: sympy.nfloat(side, _DIGITS) for left, side in law.items()})


def shift(new: str, old: str) -> float:
    """The largest relative change of a constant; infinite if the terms differ."""
    (new_terms, new_numbers), (old_terms, old_numbers) = _parts(new), _parts(old)
    if new_terms != old_terms:
        return math.inf
    return max((abs(a / b - 1) for a, b in zip(new_numbers, old_numbers, strict=True)), default=0)


def _parts(law: str) -> tuple[list[str], list[complex]]:
    """The terms with their numbers left out, and those numbers."""
    found = []
    for left, side in parse(law).items() if law else ():
        for product, constant in terms(side).items():
            inner = [n for n in sympy.preorder_traversal(product) if n.is_Float]
            blank = product.xreplace({n: sympy.Symbol("c") for n in inner})
            found.append((f"{left}: {blank}", [constant, *map(complex, inner)]))
    found.sort(key=lambda pair: pair[0])
    return [name for name, _ in found], [n for _, numbers in found for n in numbers]


def differences(new: Row, old: Row) -> Iterator[str]:
    if new.get("status") != old.get("status"):
        yield f"{new.get('status', 'failed')}, was {old.get('status', 'failed')}"
    if math.isinf(moved := shift(new.get("law", ""), old.get("law", ""))):
        yield f"{new.get('law')}, was {old.get('law')}"
    elif moved > TOLERANCE / 10:
        yield f"a constant moved by {moved:.2%}"
    if new.get("forecast", 0) > 1.1 * old.get("forecast", math.inf):
        yield f"forecast error {new['forecast']:.2g}, was {old['forecast']:.2g}"


def compare(new: dict[str, Row], old: dict[str, Row]) -> None:
    shared = [key for key in new if key in old]
    for key in shared:
        if found := list(differences(new[key], old[key])):
            print(f"{key}: {'; '.join(found)}")
    for group in dict.fromkeys(key.split("/")[0] for key in shared):
        keys = [key for key in shared if key.startswith(group)]
        same = sum(not any(differences(new[key], old[key])) for key in keys)
        now, then = (sum(rows[key].get("seconds", math.nan) for key in keys) for rows in (new, old))
        print(f"{group}: {same} of {len(keys)} as before, in {now:.0f} CPU s against {then:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--cases", type=Path, help="a script whose CASES make further data")
    parser.add_argument("--beside", type=Path, default=RELEASE, help="the record to compare with")
    parser.add_argument("--cache", type=Path, default=ROOT / "data" / "cache" / "exam")
    arguments = parser.parse_args()

    rows = read(arguments.output)
    for key, run in runs(arguments.cache, arguments.cases):
        if key not in rows and any(fnmatch(key, pattern) for pattern in arguments.patterns):
            rows[key] = {
                k: v if isinstance(v, str) else float(f"{v:.3g}") for k, v in run().items()
            }
            lines = (f"{json.dumps(name)}: {json.dumps(row)}" for name, row in rows.items())
            atomic.write(arguments.output, "{\n" + ",\n".join(lines) + "\n}\n")
            print(key, *rows[key].values(), flush=True)
    compare(rows, read(arguments.beside))


if __name__ == "__main__":
    main()
