"""Where benchmarks find their data and keep their finished runs, and how they start a process."""

import fcntl
import json
import os
import runpy
import sys
from pathlib import Path
from typing import Any

from sdelearn import atomic

ROOT = Path(__file__).parent.parent
STORE = ROOT / "build" / "benchmark"
PUBLIC_DATA = Path(
    os.environ.get("SDELEARN_PUBLIC_DATA", ROOT.parent / "shared" / "data")
).absolute()


def shared_cases(name: str) -> dict[str, Any]:
    """The variables of the script `cases/NAME.py`, which stands beside the public data."""
    if not (script := PUBLIC_DATA.parent / "cases" / f"{name}.py").is_file():
        raise SystemExit(f"There is no {script}. Set SDELEARN_PUBLIC_DATA.")
    sys.path.insert(0, str(script.parent))
    return runpy.run_path(str(script))


def read(store: Path) -> dict[str, Any]:
    return json.loads(store.read_text()) if store.exists() else {}


def append(store: Path, key: str, result: Any) -> None:
    """Add one result, under a lock, since several processes may share the file."""
    store.parent.mkdir(parents=True, exist_ok=True)
    with store.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        atomic.write(store, json.dumps(read(store) | {key: result}, indent=1))


def one_thread() -> dict[str, str]:
    """The environment of a process that has one thread, and imports from this checkout."""
    paths = [str(ROOT), os.environ.get("PYTHONPATH")]
    threads = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")}
    return os.environ | threads | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
