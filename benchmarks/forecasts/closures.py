"""Laws with no short formula: sdelearn with no options, beside an FNO with the same data and time.

    python -m benchmarks.forecasts.closures [NAME ...] [--seeds N ...]

Each forecasts a run that starts stronger than any it saw. The FNO is run on the first seed.
Finished runs are kept. The cases are `cases/closures.py`, beside the folder SDELEARN_PUBLIC_DATA.
"""

import argparse
import time
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.forecasts.fno import Stepper
from benchmarks.pages import publish
from benchmarks.simulations import fit
from benchmarks.workspace import STORE, append, read, shared_cases

SEEDS = (11, 12, 13)
WITH_POSITION = ("gate", "swirl", "phase_space")  # which only the FNO is told


def error_of(case: Any, model: Any) -> float:
    forecast, truth = case.forecast(model)
    return float(np.linalg.norm(forecast - truth) / np.linalg.norm(truth))


def ours(case: Any) -> dict[str, Any]:
    begun = time.process_time()
    model = fit(case.data, **{name: value for name, value in case.options.items() if value})
    seconds = time.process_time() - begun
    (low, high), truth = case.forecast(SimpleNamespace(forecast=model.interval))
    held = float(((low <= truth) & (truth <= high))[1:].mean())
    form = str(model.dynamics.layout.form) if model.kind == "closure" else model.kind
    return {"error": error_of(case, model), "seconds": seconds, "held": held, "form": form}


def publish_table(results: dict[str, Any], names: list[str]) -> None:
    rows, shares = [], []
    for name in names:
        own = [results[f"{name}/{seed}"] for seed in SEEDS]
        cells = partial(lambda runs, key, form: ", ".join(format(r[key], form) for r in runs), own)
        peer = f"{results[f'{name}/FNO']['error']:.1%}"
        rows.append(
            [
                name,
                own[0]["form"],
                cells("error", ".2%"),
                peer,
                cells("seconds", ".0f"),
                cells("held", ".0%"),
            ]
        )
        shares += [run["held"] for run in own]
    rows.append(["all", "", "", "", "", f"{np.mean(shares):.1%}"])
    publish(
        "closures",
        ["case", "chosen on the first seed", "error", "FNO's", "CPU s", "within the 95% band"],
        rows,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, nargs="+", default=SEEDS)
    parser.add_argument("--output", type=Path, default=STORE / "closures.json")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    cases, store = shared_cases("closures")["CASES"], arguments.output
    for seed, name in product(arguments.seeds, arguments.names or cases):
        case = cases[name](np.random.default_rng(seed))
        if (key := f"{name}/{seed}") not in read(store):
            append(store, key, ours(case))
        print(key, f"limit {case.forecast_within:.3f}", read(store)[key], flush=True)
        if seed == SEEDS[0] and f"{name}/FNO" not in read(store):
            peer = Stepper(case.data, read(store)[key]["seconds"], name in WITH_POSITION)
            append(store, f"{name}/FNO", {"error": error_of(case, peer)})
    if not arguments.names and tuple(arguments.seeds) == SEEDS:
        publish_table(read(store), list(cases))


if __name__ == "__main__":
    main()
