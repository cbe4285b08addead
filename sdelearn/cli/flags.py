"""The flags of fit and test, read from the source text of the classes that take them.

Importing those classes takes seconds; help and a mistyped flag should not wait for that.
"""

import ast
import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


@dataclass(frozen=True)
class Flag:
    name: str
    annotation: str
    default: str
    help: str


def model_flags() -> list[Flag]:
    return _constructor_flags(_PACKAGE / "training" / "module.py")


def data_flags(*modules: str) -> list[Flag]:
    return [
        flag
        for name in modules
        for flag in _constructor_flags(_PACKAGE / "datamodules" / f"{name}.py")
    ]


def trainer_flags() -> list[Flag]:
    spec = find_spec("lightning")
    assert spec is not None and spec.origin is not None
    return _constructor_flags(Path(spec.origin).parent / "pytorch" / "trainer" / "trainer.py")


def problem_names() -> list[str]:
    classes = _tree(_PACKAGE / "datamodules" / "builtin.py").body
    return [node.name for node in classes if isinstance(node, ast.ClassDef)]


def _tree(file: Path) -> ast.Module:
    return ast.parse(file.read_bytes())


def _constructor_flags(file: Path) -> list[Flag]:
    flags = []
    for node in ast.walk(_tree(file)):
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            entries = re.findall(
                r"^ {4}(\w+): (.*(?:\n {8}.*)*)", ast.get_docstring(node) or "", re.M
            )
            helps = {name: " ".join(text.split()) for name, text in entries}
            for argument, default in zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True):
                assert argument.annotation is not None and default is not None
                flags.append(
                    Flag(
                        argument.arg,
                        ast.unparse(argument.annotation),
                        ast.unparse(default),
                        helps.get(argument.arg, ""),
                    )
                )
    return flags
