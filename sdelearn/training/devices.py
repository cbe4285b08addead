"""Keeping a Trainer to float64, which Gauss–Newton steps and spectral accuracy need."""

import warnings

from lightning.pytorch import LightningModule
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy

from sdelearn.errors import InputError, SdelearnWarning


def require_float64(module: LightningModule) -> None:
    """Refuse other precisions, and leave MPS for the CPU. Call it in `setup`, before any move.

    Lightning's default precision, 32-true, casts nothing, and so leaves float64 alone.
    """
    trainer = module.trainer
    if trainer.precision not in ("32-true", "64-true"):
        raise InputError(
            f"sdelearn computes in float64, not in {trainer.precision}. Leave the precision out."
        )
    strategy = trainer.strategy
    if strategy.root_device.type == "mps" and isinstance(strategy, SingleDeviceStrategy):
        warn_of_mps()
        # A Trainer's strategy cannot be replaced, and only its constructor sets its device.
        plugins = strategy.checkpoint_io, strategy.precision_plugin
        SingleDeviceStrategy.__init__(strategy, "cpu", CPUAccelerator(), *plugins)
        strategy.connect(module.cpu())


def warn_of_mps() -> None:
    warnings.warn(
        "Apple's MPS has no float64, so sdelearn runs on the CPU.", SdelearnWarning, stacklevel=3
    )
