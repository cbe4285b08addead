"""`trainer.fit` and `trainer.test` with our callbacks, and the files that they leave."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import product
from pathlib import Path
from typing import Any

import yaml
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Timer
from lightning.pytorch.loggers import TensorBoardLogger

from sdelearn import atomic, deadline
from sdelearn.callbacks import SaliencyMaps, TimeExtrapolation
from sdelearn.callbacks.checkpoints import Checkpoints
from sdelearn.callbacks.drawing import Drawing
from sdelearn.callbacks.figures import FindingsArchive, ModelFigures
from sdelearn.callbacks.stopping import Stopping
from sdelearn.datamodules import FieldData
from sdelearn.errors import DivergenceError, SdelearnError, SdelearnWarning
from sdelearn.run import metrics, summary
from sdelearn.run.failures import explaining_resources
from sdelearn.run.folder import run_folder
from sdelearn.run.launchers import slurm_undetected
from sdelearn.run.progress import RunProgress
from sdelearn.run.stored import STORED_TRAINER_OPTIONS, StoredRun
from sdelearn.run.termination import end_other_ranks, ending_on_sigterm
from sdelearn.run.timetable import Timetable
from sdelearn.run.trainer import explaining_lightning, make_trainer, seconds
from sdelearn.training.module import SpectralODE
from sdelearn.training.ranks import Ranks


@dataclass
class Run:
    """
    Attributes:
        trainer_options: arguments for Lightning's `Trainer`.
        stored: the checkpoint to resume from, or to test.
        say: takes the lines that tell the user what is going on.
        given: the user's own Trainer, in place of one made from the options.
        closure_entry: how the user's config names their own network, if it does.
        folder: lightning_logs/version_N, once there is one, and on the first rank alone.
    """

    module: SpectralODE
    data: FieldData
    trainer_options: dict[str, Any] = field(default_factory=dict)
    stored: StoredRun | None = None
    say: Callable[[str], None] = print
    given: Trainer | None = None
    closure_entry: dict[str, Any] | None = None
    folder: Path | None = None

    def fit(self) -> dict[str, Any]:
        """Train, test the best model, and return what metrics.json holds."""
        timetable = Timetable(self._time_limit())
        with self._trainer() as trainer, ExitStack() as cleanup:
            with timetable.fitting():
                self._prepare(trainer)
                config = self.config()
                if trainer.is_global_zero:
                    root = Path(trainer.default_root_dir).expanduser()
                    self.folder = cleanup.enter_context(run_folder(root, self._own_folder()))
                    text = yaml.safe_dump(config, sort_keys=False)
                    atomic.write(self.folder / "config.yaml", text)
                checkpoints = (self.folder or Path()) / "checkpoints"
                limits = {k: v for k, v in config["trainer"].items() if k in STORED_TRAINER_OPTIONS}
                stopping = Stopping(timetable.last_step)
                self._equip(trainer, stopping, Checkpoints(checkpoints, limits))
                resumed = self.stored.path if self.stored and self.stored.resumable else None
                trainer.fit(self.module, datamodule=self.data, ckpt_path=resumed)
            elapsed = timetable.elapsed
            with timetable.closing(least=1.0) as testing:
                results = self._test(trainer)
            results |= {"epochs": trainer.current_epoch, "seconds": elapsed}
            if self.folder is not None:
                metrics.write(self.folder, results | {"whole_test": not testing.exceeded})
            best = checkpoints / "best.ckpt"
            self._summarise(results, best, not testing.exceeded)
            with timetable.closing() as drawing:
                self._draw(trainer, "test", "val")
            if drawing.exceeded and not testing.exceeded:
                self._tell(summary.missing_figures(self._model_flags(best)))
            self._require_finite(results, best)
        return results

    def test(self) -> dict[str, Any]:
        """Score the stored model. The run's folder is written to only if the data are its own."""
        assert self.stored is not None
        with self._trainer() as trainer:
            self._prepare(trainer)
            self.folder = self._own_folder() if trainer.is_global_zero else None
            self._equip(trainer)
            results = self._test(trainer)
            self._summarise(results, self.stored.path, whole=True)
            self._draw(trainer, "test")
            self._require_finite(results, self.stored.path)
        return results

    def config(self) -> dict[str, Any]:
        """A config file that repeats the run."""
        plain = {
            name: value
            for name, value in self.trainer_options.items()
            if isinstance(value, str | int | float | dict)
        }
        if isinstance(self.trainer_options.get("max_time"), timedelta | dict | int | float):
            plain["max_time"] = f"{self._time_limit():f}"
        closure = {"closure": self.closure_entry} if self.closure_entry else {}
        return {
            "seed_everything": self.data.seed,
            "data": self.data.config,
            "model": self.module.settings | closure,
            "trainer": plain,
        }

    def _time_limit(self) -> float:
        callbacks = self.given.callbacks if self.given else []  # type: ignore[attr-defined]
        limits = [timer.time_remaining() for timer in callbacks if isinstance(timer, Timer)]
        return min([seconds(self.trainer_options.get("max_time")), *filter(None, limits)])

    @contextmanager
    def _trainer(self) -> Iterator[Trainer]:
        """Yield the Trainer under the run's error handling. Bad flags are refused before work."""
        trainer = self.given or make_trainer(self.trainer_options, self.module)
        shown = self.trainer_options.get("enable_progress_bar") is not False
        self._progress = RunProgress(shown and trainer.is_global_zero)
        self.module.announce = self.data.announce = self._progress.announce
        self._first_rank = trainer.is_global_zero
        try:
            with (
                explaining_resources(),
                ending_on_sigterm(trainer),
                slurm_undetected(),
                explaining_lightning(),
                self._progress.showing(),
            ):
                yield trainer
        except SdelearnError:
            end_other_ranks(trainer)  # they would wait for this one
            raise

    def _prepare(self, trainer: Trainer) -> None:
        """Prepare the data, so that bad ones are refused before a folder or another rank exists."""
        if self.stored is None:
            self.module.prepare(self.data, fitting=True)
            self._tell("\n".join(self.data.notes))
            return
        self.stored.restore(self.module)
        self.module.prepare(self.data, fitting=False)
        settings = self.stored.settings
        then = settings["data"] | {
            "init_args": dict.fromkeys(self.data.settings) | settings["data"]["init_args"]
        }
        same_flags = (self.data.config, self.data.seed) == (then, settings["seed_everything"])
        if same_flags and self.stored.fingerprint != self.data.fingerprint:
            warnings.warn(
                "The data have changed since this model was trained.", SdelearnWarning, stacklevel=2
            )

    def _own_folder(self) -> Path | None:
        """The folder that this run already has, if any. On other data, it counts as another run."""
        if self.stored is not None:
            return self.stored.folder if self.stored.fingerprint == self.data.fingerprint else None
        logs = self.given and self.given.logger and self.given.logger.log_dir
        if not logs or (Path(logs) / "config.yaml").exists():
            return None
        Path(logs).mkdir(parents=True, exist_ok=True)
        return Path(logs)

    def _equip(self, trainer: Trainer, *callbacks: Callback) -> None:
        """Add the logger, and those of our callbacks that the user has not added."""
        ours = [*callbacks, SaliencyMaps(), TimeExtrapolation(), ModelFigures(), self._progress]
        if self.folder is not None:
            ours.insert(len(callbacks), FindingsArchive(self.folder))
            if not self.given and self.trainer_options.get("logger") in (None, True):
                trainer.logger = TensorBoardLogger(
                    self.folder.parent, name="", version=self.folder.name, default_hp_metric=False
                )
        present = trainer.callbacks  # type: ignore[attr-defined]
        added = [one for one in ours if type(one) not in map(type, present)]
        present += added
        self._drawings = [one for one in added if isinstance(one, Drawing)]
        for one in self._drawings:
            one.postponed = True

    def _test(self, trainer: Trainer) -> dict[str, Any]:
        outcome = self.module.work.outcome(self.data)
        results, self._leader = metrics.of_model(self.module.learned(), outcome), outcome.leader
        self._progress.announce("Testing")
        # A stated experiment's solve has no partial result, and all ranks must leave it together.
        in_step = Ranks.of(trainer).in_step() if self.module.stated else nullcontext()
        with suppress(deadline.OutOfTimeError), in_step:
            trainer.test(self.module, datamodule=self.data, verbose=False)
        return results | self.module.errors

    def _summarise(self, results: dict[str, Any], checkpoint: Path, whole: bool) -> None:
        flags = self._model_flags(checkpoint)
        self._tell(summary.of_test(results, self.data, flags, self.folder, whole))
        was_open = self.module.options.is_open and not self.module.stated
        self._tell(summary.of_model(results, self._leader, self.data, was_open))

    def _model_flags(self, checkpoint: Path) -> str:
        """The flags that name the model in a later command."""
        flags = f"--ckpt_path {summary.typed(checkpoint)}"
        if self.module.closure is None:
            return flags
        if self.closure_entry and self.folder:
            return f"{flags} --config {summary.typed(self.folder / 'config.yaml')}"
        return f"{flags} --config CLOSURE.yaml"

    def _draw(self, trainer: Trainer, *stages: str) -> None:
        """Draw the figures. This follows the summary, so that nobody waits for them to read it."""
        for stage, drawing in product(stages, self._drawings):
            drawing.show(trainer, self.module, stage)
        for logger in trainer.loggers:
            logger.finalize("success")
        for drawing in self._drawings:  # the user's own Trainer may test again
            drawing.postponed = False

    def _require_finite(self, results: dict[str, Any], checkpoint: Path) -> None:
        if results.get("test/relative_l2") == math.inf and self._first_rank:
            raise DivergenceError(
                f"The model's forecast of the test data diverges; it is saved in {checkpoint} all "
                "the same. Train on data that cover more of the dynamics, or try the other "
                "--model.dynamics."
            )

    def _tell(self, text: str) -> None:
        if self._first_rank:
            self._progress.clear()
            self.say(text)
