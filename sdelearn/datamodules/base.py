"""What all data modules share: states computed once, cached, and served in batches."""

import warnings
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from lightning.pytorch import LightningDataModule

from sdelearn.datamodules.batches import Chunks, ShuffledBatches
from sdelearn.datamodules.cache import cached
from sdelearn.datamodules.split import Split
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError, SdelearnWarning
from sdelearn.learned import LearnedModel
from sdelearn.observations.types import Labels

_MOST_SCORED = 256  # training or validation trajectories; more would only take time


class FieldData(LightningDataModule, ABC):
    """Trajectories in the splits "train", "val" and "test", and perhaps "extrapolation".

    Every rank is served the same batches, and takes its share of each. Lightning's distributed
    sampler would pad them, which biases gradients and metrics.
    """

    labels: Labels
    units: Units
    encoder: Encoder
    splits: dict[str, Split]
    notes: list[str]
    fingerprint: str

    def __init__(
        self,
        *,
        basis: str | None = None,
        order: int | str | None = None,
        hyperbolicity: float | None = None,
        frame: str = "moments",
        batch_size: int | None = None,
        cache_dir: str = "data/cache",
    ) -> None:
        """
        Args:
            basis: hermite, fourier, chebyshev, legendre, jacobi, laguerre or mapped_jacobi; or a
                comma list with one for each axis. Chosen if not given.
            order: The highest mode N, or a comma list by axis. Chosen if not given.
            hyperbolicity: γ < 1 of a hyperbolic cross, in place of the full tensor product.
            frame: How β and x₀ are set: by the moments of u², or by the paper's indicator.
            batch_size: Trajectories in a training step, over all devices. Chosen if not given.
            cache_dir: Where precomputed states are kept.
        """
        super().__init__()
        if batch_size is not None and batch_size < 1:
            raise InputError(f"--data.batch_size is {batch_size}. Set it to 1 or more.")
        self.cache_dir = Path(cache_dir).expanduser()
        self.representation: dict[str, Any] = {
            "basis": basis,
            "order": order,
            "hyperbolicity": hyperbolicity,
            "frame": frame,
        }
        self.batch_size = batch_size
        self.seed = 0

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make the same data again."""
        return {**self.representation, "batch_size": self.batch_size}

    @property
    def horizon(self) -> float:
        """The last inner time that fitting or model selection sees."""
        return max(float(self.splits[name].series.times.max()) for name in ("train", "val"))

    def precompute(self, seed: int, model: LearnedModel | None = None) -> None:
        """Make the splits, as states of an existing model or of a representation chosen now."""
        self.seed = seed
        self.fingerprint = self._gather()
        given = model and (model.units.to_config(), model.encoder.to_config())

        def compute() -> dict[str, Any]:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", SdelearnWarning)
                units, encoder, reasons = (
                    (model.units, model.encoder, []) if model else self._choose()
                )
                series = self._encode(units, encoder)
            return {
                "units": units.to_config(),
                "encoder": encoder.to_config(),
                "reasons": reasons,
                "warnings": [str(w.message) for w in caught if w.category is SdelearnWarning],
                "series": {name: part.to_config() for name, part in series.items()},
            }

        inputs = (self.fingerprint, self.representation, given)
        content = cached(self.cache_dir, type(self).__name__, inputs, compute)
        for message in content["warnings"]:
            warnings.warn(message, SdelearnWarning, stacklevel=2)
        self.units = Units.from_config(content["units"])
        self.encoder = Encoder.from_config(content["encoder"])
        self.notes += content["reasons"]
        self.splits = {
            name: self._split(name, StateSeries.from_config(part))
            for name, part in content["series"].items()
        }

    def train_dataloader(self) -> ShuffledBatches:
        def epoch() -> int:
            return self.trainer.current_epoch if self.trainer else 0

        return ShuffledBatches(self.splits["train"].series, self.batch_size, self.seed, epoch)

    def val_dataloader(self) -> Chunks:
        return Chunks(self.splits, {"val": _MOST_SCORED})

    def test_dataloader(self) -> Chunks:
        return Chunks(self.splits, {"test": None, "extrapolation": None, "train": _MOST_SCORED})

    @abstractmethod
    def _gather(self) -> str:
        """Read or draw the data, set `labels` and `notes`, and return a digest of them."""

    @abstractmethod
    def _choose(self) -> tuple[Units, Encoder, list[str]]:
        """The representation, from training data alone, and the reasons for it."""

    @abstractmethod
    def _encode(self, units: Units, encoder: Encoder) -> dict[str, StateSeries]: ...

    @abstractmethod
    def _split(self, name: str, series: StateSeries) -> Split: ...
