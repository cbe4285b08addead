"""Building the user's network from a config that they give. No checkpoint ever leads here.

jsonargparse would check every default of the class against its annotation, which those of
neuraloperator, among others, do not meet.
"""

import pkgutil
from pathlib import Path
from typing import Any

import yaml
from torch import nn

from sdelearn.errors import InputError

_FORM = "Write it as {class_path: package.Class, init_args: {name: value}}."


def read_entry(given: Any) -> Any:
    """The value of --model.closure in a config's form. A flag holds YAML, or a bare class_path."""
    if isinstance(given, str):
        try:
            given = yaml.safe_load(given)
        except yaml.YAMLError:
            raise InputError(f"Cannot read --model.closure {given:.60}. {_FORM}") from None
    return {"class_path": given} if isinstance(given, str) else given


def build(entry: Any) -> nn.Module:
    """Instantiate the module that an entry names. An argument may be such an entry itself."""
    is_entry = isinstance(entry, dict) and isinstance(entry.get("class_path"), str)
    arguments = (entry.get("init_args") or {}) if is_entry else None
    if not isinstance(arguments, dict) or {*entry} - {"class_path", "init_args"}:
        raise InputError(f"Cannot read --model.closure {entry!r:.100}. {_FORM}")
    name = entry["class_path"]
    try:
        kind = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"Cannot import the closure {name} ({error}). Check its class_path, and install its "
            "package or add its folder to PYTHONPATH."
        ) from error
    if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
        raise InputError(f"The closure {name} is no subclass of torch.nn.Module. Name one that is.")
    arguments = {
        key: build(value) if isinstance(value, dict) and "class_path" in value else value
        for key, value in arguments.items()
    }
    try:
        return kind(**arguments)
    except Exception as error:
        raise InputError(
            f"Cannot build the closure {name} ({error!s:.200}). Check its init_args."
        ) from error


def from_config(path: str) -> nn.Module:
    try:
        config = yaml.safe_load(Path(path).expanduser().read_bytes())
        entry = config.get("model.closure") or config["model"]["closure"]
    except (yaml.YAMLError, AttributeError, KeyError, TypeError):
        raise InputError(
            f"{path} names no model.closure. Give the config of the fit, or leave --config out."
        ) from None
    return build(read_entry(entry))
