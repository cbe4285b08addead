"""The user's own data."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sdelearn.datamodules.base import FieldData
from sdelearn.datamodules.partition import partition
from sdelearn.datamodules.split import Split
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.projection.trajectories import encode_trajectories
from sdelearn.encoding.selection.choose import choose
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError
from sdelearn.observations import Hints, Labels, Trajectory, conform, read
from sdelearn.settings import plain_arguments
from sdelearn.spectral import Samples


class FileData(FieldData):
    """Snapshots from a file, a folder or a pattern of files.

    In Python, `path` and `test_path` may also be anything else that `sdelearn.read` takes.
    """

    def __init__(
        self,
        *,
        path: str | None = None,
        test_path: str | None = None,
        train_until: float | None = None,
        axes: str | None = None,
        fields: str | None = None,
        spacing: str | None = None,
        missing: float | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        date_format: str | None = None,
        sheet: str | None = None,
        **kwargs: Any,
    ) -> None:
        """
        Args:
            path: Your data: a file, a folder, or a quoted pattern of files.
            test_path: Separate data to test on. Otherwise a part of `path` is held out.
            train_until: Later snapshots serve for the test alone.
            axes: The order of an array's axes, or a table's coordinate columns, such as x,y,t.
            fields: The arrays or columns to learn, such as u,v.
            spacing: The steps along axes that have no coordinates, such as x=0.1,t=0.5.
            missing: A number that stands for a missing value.
            encoding: The encoding of a text file, such as cp1251.
            decimal: The decimal mark of a table.
            date_format: day-first, month-first or a strptime format.
            sheet: The worksheet to read.
        """
        super().__init__(**kwargs)
        self.source, self.test_source = (
            os.fspath(given) if isinstance(given, os.PathLike) else given
            for given in (path, test_path)
        )
        others = {name: value for name, value in locals().items() if "path" not in name}
        self.hints = plain_arguments(FileData.__init__, others, "data")
        self.train_until = self.hints.pop("train_until")
        Hints(**self.hints)

    @property
    def settings(self) -> dict[str, Any]:
        path, test_path = (
            str(Path(source).expanduser().absolute()) if isinstance(source, str) else None
            for source in (self.source, self.test_source)
        )
        return {
            "path": path,
            "test_path": test_path,
            "train_until": self.train_until,
            **self.hints,
            **super().settings,
        }

    def trajectory(self, split: str, number: int) -> Trajectory:
        return self.parts[split][number]

    def _gather(self, labels: Labels | None) -> str:
        if self.source is None:
            raise InputError(
                "No data are named. Give your own with --data.path FILE, or a built-in problem "
                "such as --data AdvectionDiffusion."
            )
        self.observations = read(self.source, **self.hints)
        if labels is not None and labels != self.observations.labels:
            self.observations = conform(self.observations, labels)
        self.labels = self.observations.labels
        separate = (
            None
            if self.test_source is None
            else conform(read(self.test_source, **self.hints), self.labels)
        )
        self.parts, how = partition(self.observations, separate, self.train_until, self.seed)
        self.notes = [*self.observations.describe().splitlines(), how]

        digest = hashlib.blake2b(repr((self.labels, self.observations.periods)).encode())
        for name, runs in self.parts.items():
            for run in runs:
                places = run.grid or (run.points,)
                for array in (run.times, *places, *run.values.values()):
                    digest.update(repr((name, np.shape(array))).encode())
                    digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def _choose(self) -> tuple[Units, Encoder, list[str]]:
        self.announce("Choosing the basis")
        seen = replace(self.observations, trajectories=self.parts["train"] + self.parts["val"])
        choice = choose(seen, **self.representation)
        return choice.units, choice.encoder, list(choice.reasons)

    def _encode(self, units: Units, encoder: Encoder) -> dict[str, StateSeries]:
        return {
            name: encode_trajectories(runs, units, encoder) for name, runs in self.parts.items()
        }

    def _split(self, name: str, series: StateSeries) -> Split:
        def samples(number: int, steps: slice) -> Samples:
            return self.units.inner_samples(self.parts[name][number].select(steps))

        return Split(series, samples)
