"""Lightning's Trainer, set up for a run."""

import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Timer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from sdelearn.callbacks.cadence import FinalValidation
from sdelearn.callbacks.checkpoints import SafeCheckpointIO
from sdelearn.callbacks.progress import RunProgress
from sdelearn.errors import InputError, SdelearnError

TRAINER_DEFAULTS: dict[str, Any] = {
    "accelerator": "cpu",  # these models are small, and not every GPU has float64
    "devices": 1,
    "precision": "64-true",
    "max_epochs": -1,
    "check_val_every_n_epoch": None,  # as suits the optimizer
    "num_sanity_val_steps": -1,  # the starting model competes too
    "inference_mode": False,  # saliency needs gradients during the test
    "use_distributed_sampler": False,
    "enable_model_summary": False,
}
# Training takes its own optimizer steps in float64, and a run's checkpoint is its result.
_FIXED = {
    name: TRAINER_DEFAULTS[name]
    for name in ("precision", "inference_mode", "use_distributed_sampler")
}
_FIXED |= {"enable_checkpointing": True, "gradient_clip_val": 0, "accumulate_grad_batches": 1}


def is_main_process() -> bool:
    """Known before Lightning starts the other ranks, whichever launcher is in use."""
    return all(
        os.environ.get(name, "0") == "0"
        for name in ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    )


def claim_run_folder(root: Path) -> Path:
    """The next lightning_logs/version_N. Making it claims it, so two jobs never share one."""
    logs = root / "lightning_logs"
    if not is_main_process():
        return logs / "version_0"  # other ranks write nothing
    try:
        logs.mkdir(parents=True, exist_ok=True)
        numbers = [path.name.removeprefix("version_") for path in logs.glob("version_*")]
        for number in count(1 + max((int(n) for n in numbers if n.isdecimal()), default=-1)):
            with suppress(FileExistsError):
                (logs / f"version_{number}").mkdir()
                break
    except OSError as error:
        raise SdelearnError(
            f"Cannot make a run folder in {logs}: {error.strerror}. "
            "Set --trainer.default_root_dir to a folder that you can write to."
        ) from error
    return logs / f"version_{number}"


def make_trainer(
    options: dict[str, Any], folder: Path | None, callbacks: Sequence[Callback], cadence: int
) -> Trainer:
    """
    Args:
        options: the user's arguments for `Trainer`.
        folder: where TensorBoard's events go, if anywhere.
        cadence: the epochs between validations, unless the user says.
    """
    options = TRAINER_DEFAULTS | {
        name: value for name, value in options.items() if value is not None
    }
    for name, value in _FIXED.items():
        if options.get(name, value) != value:
            raise InputError(f"--trainer.{name} must stay {value}. Leave it out.")
    options["check_val_every_n_epoch"] = options["check_val_every_n_epoch"] or cadence
    options.setdefault("log_every_n_steps", cadence)
    if options.get("logger", True) is True:
        options["logger"] = folder is not None and TensorBoardLogger(
            folder.parent, name="", version=folder.name, default_hp_metric=False
        )
    several = options["devices"] not in (1, "1") or options.get("num_nodes", 1) > 1
    if several and options.get("strategy", "auto") in ("auto", "ddp"):
        # Buffers never change, and ranks forecast different numbers of batches.
        options["strategy"] = DDPStrategy(broadcast_buffers=False)

    progress = [RunProgress()] if options.pop("enable_progress_bar", True) else []
    callbacks = [FinalValidation(), *progress, *callbacks]
    if "max_time" in options:
        callbacks.insert(0, _timer(options.pop("max_time")))
    options["callbacks"] = [*_listed(options.get("callbacks", [])), *callbacks]
    options["plugins"] = [*_listed(options.get("plugins", [])), SafeCheckpointIO()]
    options.update(enable_checkpointing=False, enable_progress_bar=False)
    with explaining_lightning(ValueError, TypeError):
        return Trainer(**options)


def _timer(limit: Any) -> Timer:
    try:
        return Timer(limit)
    except (MisconfigurationException, TypeError):
        raise InputError(
            f"Cannot read --trainer.max_time {limit}. Write DD:HH:MM:SS, such as 00:00:02:00."
        ) from None


@contextmanager
def explaining_lightning(*refusals: type[Exception]) -> Iterator[None]:
    """Keep Lightning's adverts and hints from users, and give its refusals without a traceback."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    refusals = (MisconfigurationException, *refusals)
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning\.|torch\.|torchmetrics\.")
            yield
    except refusals as error:
        raise InputError(f"A --trainer flag needs changing: {error}") from error
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
