"""The table of every number that the search holds, from its source."""

import ast
from collections.abc import Iterator

from benchmarks.pages import publish
from benchmarks.workspace import ROOT

FOLDER = ROOT / "sdelearn" / "discovery"


def numbers(node: ast.AST, parent: ast.AST | None = None) -> Iterator[float]:
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        power = isinstance(getattr(parent, "op", None), ast.Pow) and parent.right is node
        if not power and node.value > 1e-30 and node.value not in (0.5, 1, 2):
            yield node.value
    children = [node.value] if isinstance(node, ast.Subscript) else ast.iter_child_nodes(node)
    for child in children:
        yield from numbers(child, node)


def rows() -> Iterator[list[str]]:
    """A constant goes with its comment, and a function's numbers with its first line."""
    for path in sorted(FOLDER.rglob("*.py")):
        text, name = path.read_text(), f"`{path.relative_to(FOLDER).as_posix()}`"
        for top in ast.parse(text).body:
            for node in top.body if isinstance(top, ast.ClassDef) else [top]:
                if not (found := ", ".join(dict.fromkeys(f"{n:g}" for n in numbers(node)))):
                    continue
                if isinstance(node, ast.FunctionDef):
                    place, about = node.name, (ast.get_docstring(node) or "").partition("\n")[0]
                else:
                    place = ast.unparse(node).partition("=")[0].partition(":")[0].strip()
                    about = text.splitlines()[node.lineno - 1].partition("  # ")[2]
                yield [name, f"`{place}`", found, about.replace("|", "\\|")]
                name = ""


if __name__ == "__main__":
    publish("search numbers", ["file", "in", "numbers", "of what"], list(rows()))
