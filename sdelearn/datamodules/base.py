"""What all data modules share: states computed once, cached, and served in batches."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from lightning.pytorch import LightningDataModule
from lightning.pytorch.utilities import rank_zero_info

from sdelearn import deadline
from sdelearn.datamodules.batches import Batch, Chunks, ShuffledBatches
from sdelearn.datamodules.cache import cached
from sdelearn.datamodules.split import Split
from sdelearn.encoding.envelope import Envelope
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError, SdelearnWarning
from sdelearn.estimation.encoded_data import EncodedData
from sdelearn.estimation.records import Record
from sdelearn.models.spectral import SpectralModel
from sdelearn.observations.types import Labels, Trajectory
from sdelearn.settings import plain_arguments

# Trajectories and times of the training and validation data that are scored, to save time.
_SCORED = (slice(256), slice(501))
_MOST_RECORDS = 1000  # generated trajectories whose samples an equation is fitted to
_ALL = (slice(None), slice(None))
NOT_FITTED = "This SpectralODE has not been fitted. Call trainer.fit first, or give a ckpt_path."


class FieldData(LightningDataModule, ABC):
    """Trajectories in the splits "train", "val" and "test", and perhaps "extrapolation".

    Every rank is served the same batches, and takes its share of each. Lightning's distributed
    sampler would pad them, which biases gradients and metrics.
    """

    labels: Labels
    units: Units
    encoder: Encoder
    notes: list[str]
    fingerprint: str

    def __init__(
        self,
        *,
        basis: str | list[str] | None = None,
        order: int | str | list[int] | None = None,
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
        given = plain_arguments(FieldData.__init__, locals(), "data")
        self.batch_size, self.cache_dir = given.pop("batch_size"), given.pop("cache_dir")
        if self.batch_size is not None and self.batch_size < 1:
            raise InputError(f"--data.batch_size is {batch_size}. Set it to 1 or more.")
        self.representation: dict[str, Any] = given
        self.seed = int(os.environ.get("PL_GLOBAL_SEED", 0))  # as `seed_everything` leaves it
        self.announce: Callable[[str], None] = rank_zero_info
        self.splits: dict[str, Split] = {}
        self.afterthought = ""  # a note, if the law has changed the basis
        self._serves: list[object] = []  # the requests that `splits` answer

    @property
    def config(self) -> dict[str, Any]:
        """The config entry of this module, or of the sdelearn class that it derives from."""
        ours = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("sdelearn."))
        return {"class_path": ours.__name__, "init_args": self.settings}

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make the same data again."""
        return {**self.representation, "batch_size": self.batch_size}

    @property
    def horizon(self) -> float:
        """The last inner time that fitting or model selection sees."""
        return max(float(self.splits[name].series.times.max()) for name in ("train", "val"))

    def prepare_data(self) -> None:
        """Compute the splits; the first rank of each node thus fills the cache for the others."""
        module = self.trainer and self.trainer.lightning_module
        getattr(module, "prepare", FieldData.precompute)(self)

    def setup(self, stage: str) -> None:
        self.prepare_data()

    def precompute(self, model: SpectralModel | None = None) -> None:
        """Make the splits, as states of an existing model or of a representation chosen now."""
        self._check_seed()
        if (self.seed, _representation(model)) in self._serves:
            return
        self.announce("Reading the data")
        self.fingerprint = self._gather(model.labels if model else None)
        self._expand(model)

    def adopt(self, model: SpectralModel) -> None:
        """Change to the representation that a law has shown to be better."""
        before = self.encoder.space
        self._expand(model)
        if (space := self.encoder.space) != before:  # a change of the prior alone is not reported
            self.afterthought = f"With the law, the evidence favours {space.describe()}."
            self.notes.append(self.afterthought)

    def envelope(self) -> Envelope:
        """The range of the training states."""
        train = self.splits["train"]
        if not train.series.states.coefficients.any():
            raise InputError("The training data are zero everywhere. Check --data.fields.")
        own = train.series.states[0, _SCORED[1]]
        scores = train.score(0, own, self.encoder.space, self.units)
        floor = (scores.floor.sum() / scores.norm.sum()).sqrt().nan_to_num()
        return Envelope.of(train.series, float(floor), self.encoder.space)

    def train_dataloader(self) -> Iterable[Any]:
        def epoch() -> int:
            return self.trainer.current_epoch if self.trainer else 0

        return ShuffledBatches(self.splits["train"].series, self.batch_size, self.seed, epoch)

    def val_dataloader(self) -> Iterable[Any]:
        return Chunks(self._made_splits, {"val": _SCORED})

    def test_dataloader(self) -> Iterable[Any]:
        return Chunks(self._made_splits, {"test": _ALL, "extrapolation": _ALL, "train": _SCORED})

    def predict_dataloader(self) -> Iterable[Any]:
        return Chunks(self._made_splits, {"test": _ALL}, most=1)

    def encoded(self) -> EncodedData:
        """The training data, for an equation to be fitted to."""
        return self.snapshots()

    def snapshots(self) -> EncodedData:
        """The training data, with samples at the times of their states."""
        train = self.splits["train"]
        counts = train.series.valid.sum(1).tolist()[:_MOST_RECORDS]
        records = [
            Record(train.series.times[number, :count], train.samples(number, slice(count)))
            for number, count in enumerate(counts)
        ]
        return EncodedData(self.encoder, self.units, train.series, records)

    def other_encodings(self) -> Iterator[EncodedData]:
        """The training data encoded in each other plausible basis."""
        return iter(())

    def history(self, batch: Batch) -> StateSeries | None:
        """The earlier parts of the runs that `batch` continues; None if they are new runs."""
        return None

    def whole_encoded(self) -> EncodedData:
        """All the data to which an equation's final constants may be fitted."""
        return self.encoded()

    @property
    def tests_unseen(self) -> bool:
        """Whether the test data are no part of `whole_encoded`."""
        return True

    @abstractmethod
    def trajectory(self, split: str, number: int) -> Trajectory:
        """A trajectory as the user gave it, or a problem's exact solution on a regular grid."""

    @property
    def _made_splits(self) -> dict[str, Split]:
        """The splits; raises if there are none, as outside a fit before a model is loaded."""
        if not self.splits:
            raise InputError(NOT_FITTED)
        return self.splits

    def _check_seed(self) -> None:
        if not (isinstance(self.seed, int) and 0 <= self.seed < 2**32):
            raise InputError(f"--seed_everything is {self.seed!r}. Set it from 0 to 2³² − 1.")

    def _expand(self, model: SpectralModel | None) -> None:
        given = _representation(model)
        inputs = (self.fingerprint, self.representation, given)
        folder, name = Path(self.cache_dir).expanduser(), self.config["class_path"]
        content = cached(folder, name, inputs, lambda: self._compute(model))
        for message in content["warnings"]:
            warnings.warn(message, SdelearnWarning, stacklevel=2)
        self.units = Units.from_config(content["units"])
        self.encoder = Encoder.from_config(content["encoder"])
        self.notes += content["reasons"]
        self.splits = {
            name: self._split(name, StateSeries.from_config(part))
            for name, part in content["series"].items()
        }
        self._serves = [(self.seed, given), (self.seed, (content["units"], content["encoder"]))]

    def _compute(self, model: SpectralModel | None) -> dict[str, Any]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SdelearnWarning)
            with deadline.share(1 / 4) as choosing:
                chosen = (model.units, model.encoder, []) if model else self._choose()
            units, encoder, reasons = chosen
            self.announce("Expanding the snapshots")
            try:
                series = self._encode(units, encoder)
            except deadline.OutOfTimeError:
                raise InputError(
                    "--trainer.max_time ran out before all snapshots were expanded, so there is "
                    "no model yet. Allow more time, or give fewer snapshots."
                ) from None
        messages = [str(w.message) for w in caught if w.category is SdelearnWarning]
        if choosing.exceeded:
            messages.append("--trainer.max_time cut the choice of basis and order short.")
        return {
            "units": units.to_config(),
            "encoder": encoder.to_config(),
            "reasons": reasons,
            "warnings": messages,
            "series": {name: part.to_config() for name, part in series.items()},
        }

    @abstractmethod
    def _gather(self, labels: Labels | None) -> str:
        """Read or draw the data, set `labels` and `notes`, and return a digest of them.

        `labels` are those of the model that the data must suit, if there is one yet.
        """

    @abstractmethod
    def _choose(self) -> tuple[Units, Encoder, list[str]]:
        """The representation, from all but the test data, and the reasons for it."""

    @abstractmethod
    def _encode(self, units: Units, encoder: Encoder) -> dict[str, StateSeries]: ...

    @abstractmethod
    def _split(self, name: str, series: StateSeries) -> Split: ...


def _representation(model: SpectralModel | None) -> object:
    return model and (model.units.to_config(), model.encoder.to_config())
