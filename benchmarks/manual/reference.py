"""Write the manual's pages of commands and of Python names, from the code.

python -m benchmarks.manual.reference
"""

import argparse
import ast
import inspect
import re
from collections.abc import Iterator
from typing import Any

import yaml

import sdelearn
from benchmarks.pages import DOCS
from sdelearn.cli.flags import flags_of, problem_flags
from sdelearn.cli.parser import _COMMANDS

NOTE = "`make reference` writes this page from the code."
# Those that releases promise, as tests/test_interface.py does. The other methods are internal.
METHODS = {
    "LearnedModel": "equation forecast interval rhs simulate plan as_module save",
    "Observations": "describe to_xarray",
    "SpectralODE": "forward learned",
}


def escaped(text: str) -> str:
    """Plain text as Markdown. What stands between backticks is code already."""
    pieces = text.split("`")
    pieces[::2] = [re.sub(r"([*\[])", r"\\\1", p).replace("<", "&lt;") for p in pieces[::2]]
    return "`".join(pieces)


def cell(text: str) -> str:
    return escaped(text).replace("|", r"\|")


def flag_tables(command: argparse.ArgumentParser) -> Iterator[str]:
    for group in command._action_groups:
        rows = [
            f"| `{spelling(action)}` | {cell(action.help.replace('%%', '%'))} |"
            for action in group._group_actions
            if action.help != argparse.SUPPRESS and action.dest != "help"
        ]
        if rows:
            yield "\n".join([f"| {group.title} | meaning |", "|---|---|", *rows])
            if group.description:
                yield group.description


def spelling(action: argparse.Action) -> str:
    value = (action.metavar or "").replace("true|false", "BOOL")
    return " ".join([*action.option_strings[-1:], value]).strip()


def config_keys() -> str:
    def defaults(flags: list[Any]) -> dict[str, Any]:
        return {flag.name: ast.literal_eval(flag.default) for flag in flags}

    data = defaults(flags_of("FileData", "FieldData"))
    config = {
        "seed_everything": 0,
        "data": {"class_path": "FileData", "init_args": data},
        "model": defaults(flags_of("SpectralODE")),
    }
    return (
        "Each flag of `fit` is a key of a config file. These are the defaults. A built-in "
        "problem's name goes in `class_path`, and it takes "
        f"{', '.join(f'`{flag.name}`' for flag in problem_flags())} in place of the keys about "
        "a file. `trainer` takes the arguments of Lightning's `Trainer`.\n\n"
        f"```yaml\n{yaml.safe_dump(config, sort_keys=False)}```"
    )


def commands_page() -> Iterator[str]:
    yield f"# Commands and config keys\n\n{NOTE} `sdelearn COMMAND --help` prints the same."
    first: dict[Any, str] = {}
    for name, (_, declare, purpose) in _COMMANDS.items():
        yield f"## {name}\n\n{purpose[0].upper()}{purpose[1:]}."
        if first.setdefault(declare, name) != name:
            yield f"It takes the flags of [`{first[declare]}`](#{first[declare]})."
            continue
        declare(command := argparse.ArgumentParser())
        yield from flag_tables(command)
    yield f"## Config keys\n\n{config_keys()}"


def call(name: str, function: Any) -> str:
    """The signature, without annotations."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"```text\n{name}{inspect.Signature(parameters)}\n```"


def entry(name: str, thing: Any, level: int = 2) -> Iterator[str]:
    yield f"{'#' * level} `{name}`"
    if inspect.isfunction(thing):
        yield call(name, thing)
    about, *sections = re.split(r"\n\n(Args|Attributes|Raises):\n", inspect.getdoc(thing) or "")
    yield escaped(about)
    if sections[:1] == ["Args"]:
        arguments = re.findall(r"^ {4}(\S+): (.*(?:\n {8}.*)*)", sections[1], re.M)
        yield "\n".join(f"- `{key}`: {escaped(' '.join(text.split()))}" for key, text in arguments)
    for method in METHODS.get(name, "").split():
        yield from entry(f"{name}.{method}", getattr(thing, method), level + 1)


def python_page() -> Iterator[str]:
    yield (
        f"# Python names\n\n{NOTE} These names of `sdelearn`, the commands and their flags keep "
        "working in later releases. Everything else is internal. `SpectralODE` takes the "
        "[`--model` flags](commands.md#fit) as arguments, and the data modules the `--data` flags."
    )
    functions_first = sorted(sdelearn.__all__, key=lambda n: (n[0].isupper(), n))
    for name in sorted(functions_first, key=lambda n: n.endswith(("Error", "Warning"))):
        yield from entry(name, getattr(sdelearn, name))
    for package in "callbacks", "datamodules":
        module = getattr(sdelearn, package)
        yield f"## `{package}`"
        yield "\n".join(
            f"- `{name}`: {escaped(inspect.getdoc(getattr(module, name)).splitlines()[0])}"
            for name in module.__all__
        )


def pages() -> dict[str, str]:
    parts = {"commands.md": commands_page(), "python.md": python_page()}
    return {name: "\n\n".join(blocks) + "\n" for name, blocks in parts.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        (DOCS / "reference" / name).write_text(text)
