"""Putting measured tables into the docs, between their markers."""

import re
from collections.abc import Sequence

from benchmarks.workspace import ROOT

DOCS = ROOT / "docs"


def publish(name: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    publish_text(name, "\n".join(f"| {' | '.join(line)} |" for line in lines))


def publish_text(name: str, text: str) -> None:
    """Print `text`, and put it between <!-- name --> and <!-- end --> wherever those stand."""
    print(text)
    for page in DOCS.rglob("*.md"):
        before = page.read_text()
        after = re.sub(
            rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)", lambda m: f"{m[1]}{text}\n{m[2]}", before
        )
        if after != before:
            page.write_text(after)


def scientific(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-")
