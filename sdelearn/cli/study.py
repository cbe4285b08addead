"""`sdelearn study`."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from sdelearn.cli.train import configure
from sdelearn.study import Study, conduct


def run(options: Namespace) -> None:
    for study in [Study.read(Path(path)) for path in options.studies]:
        conduct(study, Path(options.output), configure, partial(print, flush=True))
