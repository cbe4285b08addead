"""`sdelearn report`: from a run's folder to one HTML page."""

from argparse import Namespace
from pathlib import Path

from sdelearn import atomic
from sdelearn.errors import InputError
from sdelearn.report import render


def run(options: Namespace) -> None:
    folder = Path(options.run).expanduser()
    output = Path(options.output).expanduser() if options.output else folder / "report.html"
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot write {output}: end --output with .html.")
    # A file's name may hold bytes that are no text.
    atomic.write(output, render(folder).encode(errors="replace"))
    print(f"Wrote {output}. It needs no other file: open it in a browser, or send it on.")
