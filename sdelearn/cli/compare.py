"""`sdelearn compare`: fits of the same samples, best first."""

from argparse import Namespace
from pathlib import Path

from sdelearn.checkpoint import load
from sdelearn.cli.where import check_table_output, show
from sdelearn.errors import InputError
from sdelearn.models.comparison import compare


def run(options: Namespace) -> None:
    paths: dict[str, str] = {}
    for entry in options.fits:
        named = "=" in entry and not Path(entry).expanduser().exists()
        name, own = entry.split("=", 1) if named else (entry, entry)
        if name in paths:
            raise InputError(f"Two fits are called {name!r}. Name each, as in fisher=RUN.")
        paths[name] = own
    if len(paths) < 2:
        raise InputError(
            "A comparison takes two fits or more. Name a run or a checkpoint for each."
        )
    check_table_output(options.output)
    show(compare({name: load(path) for name, path in paths.items()}), "fit", options.output)
    print("\nThe score is a BIC over the best one's: above 6 is strong evidence against a law.")
