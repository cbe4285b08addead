"""Lightning's Trainer with our defaults."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.callbacks import Timer
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from sdelearn.callbacks.checkpoints import SafeCheckpointIO
from sdelearn.errors import InputError
from sdelearn.run.launchers import Launch, slurm_undetected
from sdelearn.training.devices import warn_of_mps
from sdelearn.training.module import SpectralODE

TRAINER_DEFAULTS: dict[str, Any] = {
    "accelerator": "cpu",  # these models are small, and not every GPU has float64
    "devices": 1,
    "precision": "64-true",
    "max_epochs": -1,
    "check_val_every_n_epoch": None,  # as suits the optimizer
    "num_sanity_val_steps": 0,  # the module validates its starting model itself
    "enable_model_summary": False,
}
# Training is in float64, and a run's checkpoint is its result.
_FIXED = {"precision": "64-true", "enable_checkpointing": True}
_FOR_GRADIENTS = {"gradient_clip_val": 0, "accumulate_grad_batches": 1}
# Each rank reads and prepares the data before it joins the others, and the first draws alone.
_RANKS_WAIT = timedelta(days=1)


def make_trainer(options: dict[str, Any], module: SpectralODE) -> Trainer:
    """A Trainer with no logger, checkpoints, progress bar or time limit: a run adds its own.

    Args:
        options: the user's arguments for `Trainer`.
    """
    given = {name: value for name, value in options.items() if value is not None}
    options = TRAINER_DEFAULTS | given
    for name, value in _FIXED.items():
        if options.get(name, value) != value:
            raise InputError(f"--trainer.{name} must stay {value}. Leave it out.")
    for name, value in _FOR_GRADIENTS.items():
        if options.get(name, value) != value and not module.automatic_optimization:
            raise InputError(
                f"--trainer.{name} does not apply to Gauss–Newton steps. Leave it out, or add "
                "--model.optimizer adam or sgd."
            )
    cadence = 50 if module.automatic_optimization else 1  # epochs between validations
    options["check_val_every_n_epoch"] = options["check_val_every_n_epoch"] or cadence
    options.setdefault("log_every_n_steps", cadence)
    if options.get("logger", True) is True:
        options["logger"] = False
    takes_gpu = options["accelerator"] in ("auto", "gpu", "mps")
    if takes_gpu and MPSAccelerator.is_available() and not torch.cuda.is_available():
        warn_of_mps()
        options["accelerator"] = "cpu"

    options["plugins"] = [*_listed(options.get("plugins", [])), SafeCheckpointIO()]
    if launch := Launch.detect(given):
        options |= launch.options(given)
        options["plugins"].append(launch.environment())
    strategy = options.get("strategy", "auto")
    if any(kind in str(strategy) for kind in ("spawn", "fork", "notebook")):
        raise InputError(
            f"--trainer.strategy {strategy} cannot bring a run's results back. Use ddp, or "
            "SpectralODE with a Trainer of your own."
        )
    several = options["devices"] not in (1, "1") or options.get("num_nodes", 1) != 1
    if several and strategy in ("auto", "ddp"):
        changing = module.closure is not None  # our own buffers never change
        options["strategy"] = DDPStrategy(broadcast_buffers=changing, timeout=_RANKS_WAIT)

    options.update(enable_checkpointing=False, enable_progress_bar=False, max_time=None)
    with explaining_lightning(ValueError, TypeError, RuntimeError), slurm_undetected():
        trainer = Trainer(**options)
    # Lightning may have read the rank from a SLURM job that this run is no part of.
    rank_zero_only.rank = trainer.global_rank  # type: ignore[attr-defined]
    return trainer


def seconds(limit: Any) -> float:
    """The length of a `max_time`, which may also be a plain number of seconds."""
    if limit is None:
        return math.inf
    with suppress(MisconfigurationException, TypeError, ValueError, AttributeError, OverflowError):
        if isinstance(limit, int | float) or str(limit).replace(".", "", 1).isdecimal():
            limit = timedelta(seconds=float(limit))
        if (length := Timer(limit).time_remaining()) is not None and length >= 0:
            return length
    raise InputError(
        f"Cannot read --trainer.max_time {limit}. Write DD:HH:MM:SS, such as 00:00:02:00, or a "
        "number of seconds."
    )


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
