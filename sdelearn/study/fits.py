"""Running a study's fits. Each result is kept as it comes, so a study resumes where it stopped."""

import hashlib
import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sdelearn import atomic
from sdelearn.errors import DivergenceError, InputError
from sdelearn.run.run import Run
from sdelearn.study.definition import Overrides, Study, as_flags, cells
from sdelearn.study.probes import PROBES

Configure = Callable[[list[str]], Run]
Results = dict[tuple[str, ...], list[dict[str, Any]]]
"""By the labels of a cell, what was measured with each seed."""

FORMAT = 1  # version of the stored trials; part of their key
_QUIET = ["--trainer.logger=false", "--trainer.enable_progress_bar=false"]


@dataclass(frozen=True)
class Fits:
    study: Study
    folder: Path
    configure: Configure

    def run(self, announce: Callable[[str], None]) -> Results:
        if unknown := [name for name in self.study.figures if name not in PROBES]:
            raise InputError(f"There is no figure {unknown[0]!r}. Choose from {', '.join(PROBES)}.")
        grid = cells(self.study.grid)
        for overrides in grid.values():  # a bad flag must not wait until its turn
            self.configure(self.study.arguments(overrides, 0))
        results: Results = {}
        for number, (labels, overrides) in enumerate(grid.items(), 1):
            announce(f"{self.study.name}: {', '.join(labels)} ({number} of {len(grid)})")
            for seed in self.study.seeds:
                tests = self._fit(overrides, seed)
                for test_labels, measured in zip(cells(self.study.test_grid), tests, strict=True):
                    results.setdefault(labels + test_labels, []).append(measured)
        return results

    def _fit(self, overrides: Overrides, seed: int) -> list[dict[str, Any]]:
        """The measurements of one fit, for each cell of the test grid."""
        tests = list(cells(self.study.test_grid).values())
        run = self._quiet_run(self.study.arguments(overrides, seed))
        # Keyed by what the flags amount to, so that studies share fits and edits take effect.
        identity = json.dumps([FORMAT, run.config(), tests, self.study.figures], sort_keys=True)
        folder = self.folder / hashlib.sha256(identity.encode()).hexdigest()[:12]
        with suppress(OSError, ValueError):
            return list(json.loads((folder / "trial.json").read_bytes()))

        run.trainer_options["default_root_dir"] = str(folder)
        try:
            fitted = run.fit() | {
                name: PROBES[name].measure(run).tolist() for name in self.study.figures
            }
            measured = [fitted | (self._test(run, test) if test else {}) for test in tests]
        except DivergenceError:
            measured = [dict.fromkeys(self.study.metrics, math.inf)] * len(tests)
        if absent := [metric for metric in self.study.metrics if metric not in measured[0]]:
            numbers = [
                name for name, value in measured[0].items() if isinstance(value, int | float)
            ]
            raise InputError(
                f"A run has no metric {absent[0]!r}. Choose from {', '.join(numbers)}."
            )
        atomic.write(folder / "trial.json", json.dumps(measured))
        return measured

    def _test(self, fitted: Run, overrides: Overrides) -> dict[str, Any]:
        assert fitted.folder is not None
        path = fitted.folder / "checkpoints" / "best.ckpt"
        try:
            results = self._quiet_run([f"--ckpt_path={path}", *as_flags(overrides)]).test()
        except DivergenceError:
            return dict.fromkeys(self.study.metrics, math.inf)
        return {name: value for name, value in results.items() if not name.startswith("train/")}

    def _quiet_run(self, arguments: list[str]) -> Run:
        run = self.configure([*arguments, *_QUIET])
        run.say = lambda _: None
        return run
