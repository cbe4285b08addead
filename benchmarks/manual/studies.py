"""Copy the tables and figures that `sdelearn study configs/studies/*.yaml` wrote into the docs."""

import shutil
import sys
from pathlib import Path

from benchmarks.pages import DOCS, publish_text

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "studies")
    for table in folder.glob("*.md"):
        _title, _note, body = table.read_text().split("\n\n", 2)
        publish_text(table.stem, body.strip())
    shown = (DOCS / "explanation" / "paper.md").read_text()
    for figure in folder.glob("*.png"):
        if f"figures/{figure.name}" in shown:
            shutil.copy(figure, DOCS / "figures")
