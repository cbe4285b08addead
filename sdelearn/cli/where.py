"""What the commands simulate and plan share: the samples that they are asked about."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from sdelearn import atomic
from sdelearn.cli.predict import _ticks
from sdelearn.errors import InputError
from sdelearn.io import check_output, source_files
from sdelearn.io.spreadsheet import inert
from sdelearn.observations import Labels
from sdelearn.observations.limits import SMALLER_FORECAST, check_memory


def hints_of(options: Namespace) -> dict[str, Any]:
    return {name: own for name in options.hint_names if (own := getattr(options, name)) is not None}


def where_of(options: Namespace, labels: Labels | None) -> Any:
    """A file, or a table of all --points at all --times; None if neither is given."""
    if options.path and (options.times or options.points):
        raise InputError("Give the samples by --data.path, or by --times and --points; not both.")
    if options.path or not (options.times or options.points):
        return options.path
    grid = (
        [_ticks(axis, "--points") for axis in options.points.split(";")] if options.points else []
    )
    axes = labels.axes if labels else tuple("xyz"[: len(grid)])
    if not options.times or len(grid) != len(axes):
        wanted = f"--points for {', '.join(axes)}, separated by ';'" if axes else "no --points"
        raise InputError(f"Give --times, and {wanted}.")
    ticks = [_ticks(options.times, "--times", labels), *grid]
    check_memory(
        8 * (len(ticks) + 3) * int(np.prod([float(len(own)) for own in ticks])),
        "The table",
        SMALLER_FORECAST,
    )
    columns = (own.ravel() for own in np.meshgrid(*ticks, indexing="ij"))
    return pd.DataFrame(dict(zip([labels.time if labels else "t", *axes], columns, strict=True)))


def check_table_output(output: str | None, *inputs: str | None) -> None:
    if output is None:
        return
    if not output.lower().endswith(".csv"):
        raise InputError(f"Cannot write {output}: end --output with .csv.")
    check_output(output, [file for one in inputs if one for file in source_files(one)])


def as_csv(table: pd.DataFrame) -> str:
    """The table as CSV text, escaped so that a spreadsheet takes no cell for a formula."""
    table = table.map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
    titles = [inert(str(title)) for title in table.columns]
    return str(table.to_csv(header=titles, index=False, lineterminator="\n"))


def show(table: pd.DataFrame, title: str, output: str | None) -> None:
    """Print a small table with named rows, and write it to `output` if that is given."""
    table = table.rename(index=lambda name: "".join(c if c.isprintable() else "?" for c in name))
    print(table.to_string(float_format="{:.4g}".format))
    if output:
        atomic.write(output, as_csv(table.reset_index(names=title)))
        print(f"Wrote this table to {output}.")
