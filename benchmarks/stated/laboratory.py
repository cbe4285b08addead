"""Ten laboratory experiments as they are stated, beside a SciPy script for each.

    python -m benchmarks.stated.laboratory

SDELEARN_PUBLIC_DATA names the folder that holds `laboratory/`. The statements and the scripts are
`cases/laboratory.py` beside that folder. docs/explanation/sources.md names the sources.
"""

import tempfile
import time

import sdelearn.api
from benchmarks.pages import publish
from benchmarks.workspace import shared_cases


def main() -> None:
    rows, totals = [], [0.0, 0.0]
    for name, load in shared_cases("laboratory")["SETS"].items():
        measured, start = load(), time.process_time()
        reference = measured.reference()
        theirs = time.process_time() - start
        with tempfile.TemporaryDirectory() as folder:
            start, trainer = time.process_time(), {"default_root_dir": folder}
            options = {**measured.statement, "terms": "none", "trainer": trainer}
            equation = sdelearn.api.fit(measured.table, verbose=False, **options).equation()
            ours = time.process_time() - start
        found = {key: equation.estimates.loc[key, ["value", "stderr"]] for key in reference}
        constants = (
            ", ".join(f"{key} = {value:.4g} ± {error:.2g}" for key, (value, error) in own.items())
            for own in (found, reference)
        )
        rows.append([name, f"{len(measured.table):,}", *constants, f"{ours:.1f}", f"{theirs:.2f}"])
        totals = [totals[0] + ours, totals[1] + theirs]
    ratio = f"{totals[0]:.1f} ({totals[0] / totals[1]:.1f} times)"
    rows.append(["all", "", "", "", ratio, f"{totals[1]:.2f}"])
    header = ["set", "readings", "sdelearn", "SciPy script", "CPU s", "the script's CPU s"]
    publish("laboratory", header, rows)


if __name__ == "__main__":
    main()
