"""What the module asks of either kind of fit, in the order of Lightning's hooks."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from lightning.pytorch import Trainer
from torch import nn
from torch.optim import Optimizer

from sdelearn.datamodules import FieldData
from sdelearn.datamodules.batches import Batch
from sdelearn.models.base import LearnedModel
from sdelearn.training.ranks import Ranks

Logged = dict[str, float]
Data = TypeVar("Data", bound=FieldData)


@dataclass(frozen=True)
class TrainingSummary:
    """Which candidate has won, and by which errors.

    Attributes:
        leader: the name of the candidate that is the model.
        errors: of each candidate on validation data, by "val/name".
        refitted: whether the model has seen all samples.
    """

    leader: str
    errors: Logged
    refitted: bool


class Training(ABC, Generic[Data]):
    """One kind of fit, as Lightning's hooks drive it: of a stated experiment, or in a basis.

    Attributes:
        trained: the modules that go into the state dict.
        metrics: the other modules that must follow the module to its device.
    """

    trained: nn.ModuleDict
    metrics: nn.ModuleList

    @property
    @abstractmethod
    def model(self) -> LearnedModel:
        """A copy of the best model so far, on the CPU."""

    @property
    @abstractmethod
    def steps(self) -> int: ...

    @property
    @abstractmethod
    def is_finished(self) -> bool: ...

    @abstractmethod
    def prepare(self, data: Data) -> None:
        """Bring the data into the form that the model needs."""

    @abstractmethod
    def optimizers(self, ranks: Ranks) -> list[Optimizer]: ...

    @abstractmethod
    def begin(self, data: Data, trainer: Trainer, announce: Callable[[str], None]) -> None: ...

    @abstractmethod
    def step(
        self, data: Data, batch: Batch, optimizers: Sequence[Any], ranks: Ranks, seed: int
    ) -> Logged: ...

    @abstractmethod
    def finish(self, data: Data, ranks: Ranks) -> Logged:
        """Take all the steps that are left of an equation's fit."""

    @abstractmethod
    def validate(self, data: Data, batch: Batch, fitting: bool) -> None: ...

    @abstractmethod
    def validation_errors(self, data: Data, ranks: Ranks, fitting: bool) -> Logged: ...

    @abstractmethod
    def test(self, data: Data, batch: Batch, is_own: bool) -> None:
        """Forecast a test batch, and score it if `is_own` says that it falls to this rank."""

    @abstractmethod
    def test_errors(self) -> Logged:
        """The errors over all test batches, by "split/name"."""

    @abstractmethod
    def predict(self, data: Data, batch: Batch, number: int) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def outcome(self, data: Data) -> TrainingSummary: ...

    @abstractmethod
    def pack(self) -> dict[str, Any]:
        """This training's part of the module's entry in a checkpoint."""


def logged_constants(constants: dict[str, float]) -> Logged:
    """The constants by their names or terms, spelled in characters that every logger takes."""

    def tag(name: str) -> str:
        return re.sub(r"[^\w.-]+", "_", name.replace("/", "_over_")).strip("_")

    return {f"constants/{tag(name)}": value for name, value in constants.items()}
