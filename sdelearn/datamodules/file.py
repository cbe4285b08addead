"""The user's own data."""

import hashlib
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from sdelearn.datamodules.base import FieldData
from sdelearn.datamodules.batches import Batch
from sdelearn.datamodules.limits import MOST_STATED_RUNS, check_fittable, check_runs
from sdelearn.datamodules.partition import FAR_MORE, partition, rejoin, until
from sdelearn.datamodules.split import Split
from sdelearn.encoding.drive import Drive, bridge
from sdelearn.encoding.projection.encoder import Encoder
from sdelearn.encoding.projection.trajectories import encode_trajectories
from sdelearn.encoding.selection.choose import BOUNDED, choose
from sdelearn.encoding.series import StateSeries
from sdelearn.encoding.units import Units
from sdelearn.errors import InputError, SdelearnWarning
from sdelearn.estimation.encoded_data import FEW_PROBES, EncodedData
from sdelearn.estimation.records import Record
from sdelearn.io import Hints, read
from sdelearn.io.spreads import read_with_spreads
from sdelearn.observations import Labels, Observations, Trajectory, conform
from sdelearn.settings import plain_arguments
from sdelearn.spectral import Samples

SPLITS = ("train", "val", "test")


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
        uncertainty: str | None = None,
        censored: str | None = None,
        inputs: str | None = None,
        select: str | None = None,
        axes: str | None = None,
        fields: str | None = None,
        spacing: str | None = None,
        positions: str | None = None,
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
            uncertainty: The array or column of each field's standard deviations, if you have them.
            censored: Readings that meet this are only known to meet it, such as "u < 0.1".
            inputs: The arrays or columns that are given and not forecast, such as power,ambient.
            select: The part to read, as FROM:TO:EVERY, such as trajectory=0:9,t=2:5,x=::4.
            axes: The order of an array's axes, or a table's coordinate columns, such as x,y,t.
            fields: The arrays or columns to learn, such as u,v.
            spacing: The steps along axes that have no coordinates, such as x=0.1@2,t=0.5.
            positions: Where probes stand, in their order or by name, such as 0,2.5 or A=0,B=2.5.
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
        self.uncertainty = self.hints.pop("uncertainty")
        self.censored = self.hints.pop("censored")
        Hints(**self.hints)
        self.whole: dict[str, tuple[Trajectory, ...]] = {}  # "fitted" and "tested", by `keep_whole`
        self._read: Observations | None = None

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
            "uncertainty": self.uncertainty,
            "censored": self.censored,
            **self.hints,
            **super().settings,
        }

    def trajectory(self, split: str, number: int) -> Trajectory:
        return self.parts[split][number]

    def encoded(self) -> EncodedData:
        return self._joined(self._searched)

    def snapshots(self) -> EncodedData:
        records = [Record.of(run, self.units) for run in self.parts["train"]]
        return EncodedData(self.encoder, self.units, self.splits["train"].series, records)

    def other_encodings(self) -> Iterator[EncodedData]:
        """The training data in other bases, unless the user set one; beyond 1-D, only bounded."""
        if self.representation["basis"] is not None:
            return
        tried = {_kind(self.encoder)}
        names = [BOUNDED] * (tried == {"hermite"})
        for name in names + ["fourier", "chebyshev", "hermite"] * (len(self.labels.axes) == 1):
            if name in tried:
                continue
            wishes: dict[str, Any] = self.representation | {"basis": name}
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", SdelearnWarning)
                    choice = choose(self._seen(), **wishes)
            except InputError:
                continue
            tried.add(_kind(choice.encoder))
            series = self._states(self._searched, choice.units, choice.encoder)
            yield self._encoded(self._searched, choice.units, choice.encoder, series)

    def history(self, batch: Batch) -> StateSeries | None:
        numbers = {id(run.source): n for n, run in enumerate(self.parts["all"])}
        parts = self.parts[batch.split][batch.first :][: len(batch.series)]
        if any(id(part.source) not in numbers for part in parts):
            return None
        rows = torch.tensor([numbers[id(part.source)] for part in parts])
        whole = self.whole_encoded().series[rows]
        counts = (whole.times <= batch.series.times[:, :1].cpu()).sum(1, keepdim=True)
        steps = torch.arange(int(counts.max())).minimum(counts - 1)
        return whole[torch.arange(len(rows))[:, None], steps]

    def whole_encoded(self) -> EncodedData:
        return self._joined("all")

    @property
    def tests_unseen(self) -> bool:
        return self.train_until is not None or self.test_source is not None

    @property
    def _searched(self) -> str:
        """The part used to search for a law: "train", or with validation data if it is small."""
        train, seen = (sum(len(run.times) - 1 for run in self.parts[n]) for n in ("train", "seen"))
        return "seen" if seen >= FAR_MORE * train else "train"

    def _joined(self, part: str) -> EncodedData:
        """The encoded data of a union of splits, reusing the states of those."""
        known = [(self.parts[name], self.splits[name].series) for name in SPLITS]
        return self._encoded(part, self.units, self.encoder, rejoin(self.parts[part], known))

    def _encoded(
        self, part: str, units: Units, encoder: Encoder, series: StateSeries
    ) -> EncodedData:
        drive = self._drive(part, units)
        records = [Record.of(r.measured, units, drive[n]) for n, r in enumerate(self.parts[part])]
        return EncodedData(encoder, units, series.under(drive), records)

    def _states(self, split: str, units: Units, encoder: Encoder) -> StateSeries:
        return encode_trajectories(list(map(_bridged, self.parts[split])), units, encoder)

    def _seen(self) -> Observations:
        return replace(self.observations, trajectories=self.parts["train"] + self.parts["val"])

    def read(self, labels: Labels | None = None) -> Observations:
        """Read the observations, conformed to `labels` of an existing model if given."""
        if self.source is None:
            raise InputError(
                "No data are named. Give your own with --data.path FILE, or a built-in problem "
                "such as --data AdvectionDiffusion."
            )
        if self._read is None:
            observations = (
                read_with_spreads(self.source, self.uncertainty, self.hints)
                if self.uncertainty
                else read(self.source, **self.hints)
            )
            check_fittable(observations)
            self._read = observations
        same = labels is None or labels == self._read.labels
        self.observations = self._read if labels is None or same else conform(self._read, labels)
        self.labels = self.observations.labels
        return self.observations

    def keep_whole(self, labels: Labels | None) -> None:
        """Read the runs for a stated experiment, which neither splits nor expands them."""
        self._check_seed()
        if self.whole and labels in (None, self.labels):
            return
        runs, separate = self.read(labels).trajectories, self._separate()
        check_runs(self.observations, MOST_STATED_RUNS, "a stated experiment")
        fitted = (
            runs
            if self.train_until is None
            else until(self.observations, self.train_until, separate)
        )
        tested = separate.trajectories if separate else runs * (self.train_until is not None)
        self.whole, self._serves = {"fitted": fitted, "tested": tested}, []
        # The last time that was fitted, since the limit may miss it slightly.
        is_cut = self.train_until is not None and not separate
        self.tested_after = max(run.times[-1] for run in fitted) if is_cut else -np.inf
        self.notes = self.observations.describe().splitlines()
        self.fingerprint = self._digest(self.whole)

    @property
    def tested_runs(self) -> tuple[Trajectory, ...]:
        """The runs of a stated experiment whose readings after `tested_after` are scored."""
        return self.whole["tested"] or self.whole["fitted"]

    def train_dataloader(self) -> Iterable[Any]:
        return [0] if self.whole else super().train_dataloader()

    def val_dataloader(self) -> Iterable[Any]:
        return [0] if self.whole else super().val_dataloader()

    def test_dataloader(self) -> Iterable[Any]:
        return [0] if self.whole else super().test_dataloader()

    def predict_dataloader(self) -> Iterable[Any]:
        return list(range(len(self.tested_runs))) if self.whole else super().predict_dataloader()

    def _separate(self) -> Observations | None:
        if self.test_source is None:
            return None
        stated = {"fields": ",".join(self.labels.fields)} if self.uncertainty else {}
        separate = conform(read(self.test_source, **self.hints | stated), self.labels)
        check_fittable(separate)
        return separate

    def _gather(self, labels: Labels | None) -> str:
        self.whole = {}
        self.parts, how = partition(
            self.read(labels), self._separate(), self.train_until, self.seed
        )
        self.notes = [*self.observations.describe().splitlines(), how]
        return self._digest({name: [part.measured for part in self.parts[name]] for name in SPLITS})

    def _digest(self, parts: Mapping[str, Sequence[Trajectory]]) -> str:
        # Keeps the digests of stored runs, whose labels had no `inputs`.
        described = repr((self.labels, self.observations.periods)).replace(", inputs=())", ")")
        digest = hashlib.blake2b(described.encode())
        for name, runs in parts.items():
            for run in runs:
                places = (run.points,) if run.grid is None else run.grid
                for array in (
                    run.times,
                    *places,
                    *run.values.values(),
                    *(run.spreads or {}).values(),
                    *(
                        array
                        for given in run.inputs.values()
                        for array in (given.values, given.times, *(given.grid or ()))
                        if array is not None
                    ),
                ):
                    digest.update(repr((name, np.shape(array))).encode())
                    digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def _choose(self) -> tuple[Units, Encoder, list[str]]:
        self.announce("Choosing the basis")
        choice = choose(self._seen(), **self.representation)
        return choice.units, choice.encoder, list(choice.reasons)

    def _encode(self, units: Units, encoder: Encoder) -> dict[str, StateSeries]:
        return {name: self._states(name, units, encoder) for name in SPLITS}

    def _split(self, name: str, series: StateSeries) -> Split:
        def samples(number: int, steps: slice) -> Samples:
            return self.units.inner_samples(self.parts[name][number].select(steps))

        return Split(series.under(self._drive(name, self.units)), samples)

    def _drive(self, split: str, units: Units) -> Drive:
        return Drive.of(self.labels.inputs, [run.inputs for run in self.parts[split]], units)


def _bridged(run: Trajectory) -> Trajectory:
    """With few probes, fill gaps by interpolation in time, which beats that between probes."""
    if run.grid is None or len(run.grid) > 1 or len(run.grid[0]) > FEW_PROBES:
        return run
    values = {
        n: np.apply_along_axis(bridge, 0, v, run.times, run.times) for n, v in run.values.items()
    }
    return replace(run, values=values)


def _kind(encoder: Encoder) -> str:
    """The plainest basis on the same kind of domain."""
    basis = max(encoder.space.bases, key=lambda basis: basis.scales)
    return "hermite" if basis.scales else "fourier" if basis.periodic else "chebyshev"
