"""Arguments in their natural forms, as the plain values that configs and checkpoints hold."""

import os
from collections.abc import Callable, Mapping
from typing import Any, get_args, get_type_hints

from sdelearn.errors import InputError

_WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def plain_arguments(function: Callable[..., Any], given: Mapping[str, Any], group: str) -> Any:
    """The entries of `given` that are arguments of `function`, checked against its annotations.

    A list stands for a comma list, and a dict for one of name=value.
    """
    settings = {}
    for name, annotation in get_type_hints(function).items():
        if name in given and annotation is not Any:
            kinds = get_args(annotation) or (annotation,)
            settings[name] = _checked(plain(given[name]), kinds, f"--{group}.{name}")
    return settings


def plain(value: Any) -> Any:
    """Python's own numbers, lists and text, in place of NumPy's and of paths."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _checked(value: Any, kinds: tuple[Any, ...], flag: str) -> Any:
    if str in kinds and isinstance(value, Mapping):
        value = [f"{name}={entry}" for name, entry in value.items()]
    if str in kinds and isinstance(value, list | tuple):
        return ",".join(map(str, value))
    if type(value) in kinds or (type(value) is int and float in kinds):
        return value
    if type(value) is float and int in kinds and value.is_integer():
        return int(value)
    wanted = " or ".join(_WANTED[kind] for kind in kinds if kind in _WANTED)
    raise InputError(f"{flag} must be {wanted}, not {value!r:.60}.")
