"""A study file: a grid of overrides on a config, seeds, and what to tabulate."""

import json
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from sdelearn.errors import InputError

Overrides = dict[str, Any]


@dataclass(frozen=True)
class StudyAxis:
    """One dimension of a grid: the overrides behind each label."""

    name: str
    levels: dict[str, Overrides]

    @staticmethod
    def parse(name: str, levels: Any) -> "StudyAxis":
        """A flag with a list of values, or any name with a mapping from labels to overrides."""
        if isinstance(levels, list) and levels:
            return StudyAxis(name, {_label(value): {name: value} for value in levels})
        if isinstance(levels, dict) and levels:
            return StudyAxis(
                name, {str(label): dict(flags or {}) for label, flags in levels.items()}
            )
        raise ValueError(f"{name} needs a list of values, or labels with their settings")


@dataclass(frozen=True)
class Study:
    """A grid of settings, its seeds, and what to tabulate.

    Attributes:
        test_grid: further axes, along which each trained model is tested again.
        metrics: keys of metrics.json.
        published: by metric, values in the shape of the grid, to stand beside the measured ones.
        figures: names of probes.
    """

    name: str
    title: str = ""
    config: Path | None = None
    settings: Overrides = field(default_factory=dict)
    seeds: tuple[int, ...] = (0, 1, 2)
    grid: tuple[StudyAxis, ...] = ()
    test_grid: tuple[StudyAxis, ...] = ()
    metrics: tuple[str, ...] = ("train/relative_l2", "test/relative_l2")
    published: dict[str, np.ndarray] = field(default_factory=dict)
    figures: tuple[str, ...] = ()

    @staticmethod
    def read(path: Path) -> "Study":
        try:
            return Study._parse(path, yaml.safe_load(path.read_bytes()))
        except OSError as error:
            raise InputError(
                f"Cannot open the study {path}: {error.strerror}. Check the path."
            ) from error
        except (yaml.YAMLError, ValueError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path} is not a study: {error}. Model it on a file in configs/studies/."
            ) from error

    @staticmethod
    def _parse(path: Path, content: dict[str, Any]) -> "Study":
        keys = [name for name in Study.__dataclass_fields__ if name != "name"]
        if unknown := [key for key in content if key not in keys]:
            raise ValueError(f"it has the key {unknown[0]!r}, which is none of {', '.join(keys)}")
        parts = dict(content)
        for key in ("grid", "test_grid"):
            parts[key] = tuple(StudyAxis.parse(*item) for item in content.get(key, {}).items())
        for key in {"seeds", "metrics", "figures"} & set(content):
            if not isinstance(content[key], list):
                raise ValueError(f"{key} must be a list")
            parts[key] = tuple(map(int if key == "seeds" else str, content[key]))
        if not parts["grid"] or parts.get("seeds") == () or parts.get("metrics") == ():
            raise ValueError("it needs a grid, a seed and a metric")
        shape = [len(axis.levels) for axis in parts["grid"] + parts["test_grid"]]
        parts["published"] = {
            metric: np.broadcast_to(np.array(values, float), shape)
            for metric, values in content.get("published", {}).items()
        }
        parts["settings"] = dict(content.get("settings", {}))
        if "config" in content:
            parts["config"] = path.parent / content["config"]
        return Study(path.stem, **parts)

    @property
    def axes(self) -> tuple[StudyAxis, ...]:
        return self.grid + self.test_grid

    def arguments(self, overrides: Overrides, seed: int) -> list[str]:
        config = [f"--config={self.config}"] if self.config else []
        return [*config, *as_flags(self.settings | overrides), f"--seed_everything={seed}"]


def cells(axes: tuple[StudyAxis, ...]) -> dict[tuple[str, ...], Overrides]:
    """The overrides at each combination of labels, in row-major order."""
    return {
        labels: {
            flag: value
            for axis, label in zip(axes, labels, strict=True)
            for flag, value in axis.levels[label].items()
        }
        for labels in product(*(axis.levels for axis in axes))
    }


def as_flags(overrides: Overrides) -> list[str]:
    return [
        f"--{flag}={value if isinstance(value, str) else json.dumps(value)}"
        for flag, value in overrides.items()
    ]


def _label(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
