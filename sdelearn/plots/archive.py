"""A run's findings as one .npz without pickles: numbered arrays, and JSON that refers to them."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import is_dataclass
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from sdelearn import atomic
from sdelearn.errors import InputError
from sdelearn.plots.records import ExperimentFindings, Findings
from sdelearn.plots.samples import abridged

NAME = "findings.npz"
FORMAT = 3  # 1 had no residuals or bands, and 2 no stated experiments
_KINDS = {"learned": Findings, "experiment": ExperimentFindings}
_MOST_BYTES = 2**26  # limit on the uncompressed size of an archive
_MOST_RECORDS = 16  # in one list: each is a figure to draw


def save(findings: Findings | ExperimentFindings, folder: Path) -> None:
    """Write findings to `folder`, keeping only the readings and fields that the figures show."""
    kind = "learned"
    if isinstance(findings, ExperimentFindings):
        kind, findings = "experiment", abridged(findings)
    arrays: dict[str, Any] = {}
    index = json.dumps({"format": FORMAT, "kind": kind, "findings": _packed(findings, arrays)})
    buffer = io.BytesIO()
    np.savez_compressed(buffer, index=np.frombuffer(index.encode(), np.uint8), **arrays)
    atomic.write(folder / NAME, buffer.getvalue())


def load(folder: Path) -> Findings | ExperimentFindings:
    """Read findings, checking sizes and types. A damaged file raises its parser's error."""
    path = folder / NAME
    with zipfile.ZipFile(path) as content:
        if sum(member.file_size for member in content.infolist()) > _MOST_BYTES:
            raise ValueError("it is too large")
    with np.load(path, allow_pickle=False) as arrays:
        index = json.loads(arrays["index"].tobytes())
        if index["format"] not in range(1, FORMAT + 1):
            raise InputError(
                f"{path} has format {index['format']!r}, but this release reads up to "
                f"format {FORMAT}. Upgrade sdelearn."
            )
        kind = _KINDS[index.get("kind", "learned")]
        findings: Findings | ExperimentFindings = _unpacked(index["findings"], kind, dict(arrays))
    return findings


def _packed(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        key = str(len(arrays))
        arrays[key] = value.astype(float)
        return key
    if is_dataclass(value):
        return {name: _packed(part, arrays) for name, part in vars(value).items()}
    if isinstance(value, dict):
        return {name: _packed(part, arrays) for name, part in value.items()}
    if isinstance(value, tuple):
        return [_packed(part, arrays) for part in value]
    return value.item() if isinstance(value, np.generic) else value


def _unpacked(value: Any, kind: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """Rebuild a value of the annotated type `kind`, so that the file need name no class."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is np.ndarray:
        return arrays[value].astype(float, casting="equiv")
    if origin is UnionType:
        return None if value is None else _unpacked(value, arguments[0], arrays)
    if origin is tuple:
        if arguments[0] is not str and len(value) > _MOST_RECORDS:
            raise ValueError("it holds too many figures")
        return tuple(_unpacked(part, arguments[0], arrays) for part in value)
    if origin is dict:
        return {name: _unpacked(part, arguments[1], arrays) for name, part in value.items()}
    if kind in (bool, int, float, str):
        if type(value) is not kind:
            raise TypeError(f"a {type(value).__name__} stands for a {kind.__name__}")
        return value
    hints = get_type_hints(kind)
    return kind(
        **{name: _unpacked(value[name], hints[name], arrays) for name in hints if name in value}
    )
