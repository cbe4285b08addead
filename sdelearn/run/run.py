"""A whole run: data, training, the test, and the files that it leaves."""

import json
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from lightning.pytorch import Callback, Trainer

from sdelearn import atomic
from sdelearn.callbacks.checkpoints import Checkpoints
from sdelearn.callbacks.figures import Figures
from sdelearn.datamodules import FieldData
from sdelearn.errors import DivergenceError, InputError, SdelearnWarning
from sdelearn.run import summary
from sdelearn.run.stored import STORED_TRAINER_OPTIONS, StoredRun
from sdelearn.run.trainer import (
    claim_run_folder,
    explaining_lightning,
    is_main_process,
    make_trainer,
)
from sdelearn.training.module import SpectralODE

METRICS_FORMAT = 1


@dataclass
class Run:
    """
    Attributes:
        trainer_options: arguments for Lightning's `Trainer`.
        stored: the checkpoint to resume from, or to test.
        say: takes the lines that tell the user what is going on.
        folder: lightning_logs/version_N, once there is one.
    """

    module: SpectralODE
    data: FieldData
    trainer_options: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    stored: StoredRun | None = None
    say: Callable[[str], None] = print
    folder: Path | None = None

    def fit(self) -> dict[str, Any]:
        """Train, test the best model, and return what metrics.json holds."""
        started = time.perf_counter()
        self._trainer(None, [])  # bad flags are refused before any work
        self._prepare()
        root = Path(self.trainer_options.get("default_root_dir") or ".").expanduser()
        self.folder = (self.stored and self.stored.folder) or claim_run_folder(root)
        config = self.config()
        if is_main_process():
            atomic.write(self.folder / "config.yaml", yaml.safe_dump(config, sort_keys=False))

        limits = {
            name: value
            for name, value in config["trainer"].items()
            if name in STORED_TRAINER_OPTIONS and not isinstance(value, dict)
        }
        trainer = self._trainer(
            self.folder, [Checkpoints(self.folder / "checkpoints", config | {"trainer": limits})]
        )
        with explaining_lightning():
            trainer.fit(
                self.module,
                datamodule=self.data,
                ckpt_path=self.stored.path if self.stored else None,
            )
        effort = {"epochs": trainer.current_epoch, "seconds": time.perf_counter() - started}
        results = self._test(trainer) | effort
        if is_main_process():
            finite = {name: None if value == math.inf else value for name, value in results.items()}
            atomic.write(
                self.folder / "metrics.json",
                json.dumps({"format": METRICS_FORMAT, **finite}, indent=2) + "\n",
            )
        self._conclude(results, self.folder / "checkpoints" / "best.ckpt")
        return results

    def test(self) -> dict[str, Any]:
        """Score the stored model. The run's folder is written to only if the data are its own."""
        assert self.stored is not None
        self._prepare()
        own = self.stored.fingerprint == self.data.fingerprint
        self.folder = self.stored.folder if own else None
        results = self._test(self._trainer(self.folder, []))
        self._conclude(results, self.stored.path)
        return results

    def _prepare(self) -> None:
        if not 0 <= self.seed < 2**32:
            raise InputError(f"--seed_everything is {self.seed}. Set it from 0 to 2³² − 1.")
        if self.stored is None:
            self.data.precompute(self.seed)
            self._tell("\n".join(self.data.notes))
            self.module.build(self.data)
            return
        settings = self.stored.settings
        if changed := [
            name for name, value in settings["model"].items() if self.module.settings[name] != value
        ]:
            raise InputError(
                f"{self.stored.path} was trained with --model.{changed[0]} "
                f"{settings['model'][changed[0]]}. Leave the flag out, or fit afresh without "
                "--ckpt_path."
            )
        self.data.precompute(self.seed, self.stored.model)
        self.stored.restore(self.module, self.data)
        same_flags = (
            self.data.settings == settings["data"]["init_args"]
            and self.seed == settings["seed_everything"]
        )
        if same_flags and self.stored.fingerprint != self.data.fingerprint:
            warnings.warn(
                "The data have changed since this model was trained.", SdelearnWarning, stacklevel=2
            )

    def _trainer(self, folder: Path | None, callbacks: list[Callback]) -> Trainer:
        cadence = 1 if self.module.recipe.second_order else 50
        return make_trainer(self.trainer_options, folder, [*callbacks, Figures(folder)], cadence)

    def _test(self, trainer: Trainer) -> dict[str, Any]:
        with explaining_lightning():
            trainer.test(self.module, datamodule=self.data, verbose=False)
        model = self.module.learned()
        results: dict[str, Any] = {"dynamics": model.dynamics.name}
        if model.dynamics.name == "operator":
            results["equation"] = str(model.equation())
        errors = {name: c.schedule.best for name, c in self.module.candidates.items()}
        return (
            results | {f"val/{name}": error for name, error in errors.items()} | self.module.figures
        )

    def _conclude(self, results: dict[str, Any], checkpoint: Path) -> None:
        self._tell(
            summary.describe(results, self.module.leader, self.data, checkpoint, self.folder)
        )
        if results.get("test/relative_l2") == math.inf:
            raise DivergenceError(
                f"The model's forecast of the test data diverges; it is saved in {checkpoint} all "
                "the same. Train on data that cover more of the dynamics, or try the other "
                "--model.dynamics."
            )

    def config(self) -> dict[str, Any]:
        """A config file that repeats the run."""
        plain = {
            name: value
            for name, value in self.trainer_options.items()
            if isinstance(value, str | int | float | dict)
        }
        return {
            "seed_everything": self.seed,
            "data": {"class_path": type(self.data).__name__, "init_args": self.data.settings},
            "model": self.module.settings,
            "trainer": plain,
        }

    def _tell(self, text: str) -> None:
        if is_main_process():
            self.say(text)
