"""Run the gallery's examples, and put their figures and results on its page.

python -m benchmarks.manual.gallery
"""

import runpy
import shutil
import tempfile
from contextlib import chdir
from typing import Any

import matplotlib.pyplot as plt

from benchmarks.pages import DOCS, publish_text

GALLERY = DOCS / "gallery"
EXAMPLES = (
    "soil_column",
    "pumping_test",
    "membrane",
    "heated_rod",
    "bleached_spot",
    "battery_particle",
    "plume",
    "swarm",
)


def run(name: str) -> dict[str, Any]:
    """The script's variables. It leaves its files in the current folder."""
    with plt.rc_context({"figure.figsize": (6, 4), "savefig.bbox": "tight"}):
        variables = runpy.run_path(str(GALLERY / f"{name}.py"))
    plt.close("all")
    return variables


def section(name: str, variables: dict[str, Any]) -> str:
    title, _, about = variables["__doc__"].partition(": ")
    if "TRUTH" in variables:
        found = variables["model"].equation().estimates
        result = "; ".join(
            f"`{key}` is {found['value'][key]:.4g} ± {found['stderr'][key]:.2g} (truly {value:g})"
            for key, value in variables["TRUTH"].items()
        )
    else:
        result = f"The forecast of a stronger run is {variables['error']:.1%} off"
    lines = f"[`{name}.py`]({name}.py): {about} {result}.", f"![{title}]({name}.png)"
    return "\n\n".join([f"## {title}", *lines])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty, chdir(empty):
        publish_text("gallery", "\n\n".join(section(name, run(name)) for name in EXAMPLES))
        for name in EXAMPLES:
            shutil.copy(f"{name}.png", GALLERY)
