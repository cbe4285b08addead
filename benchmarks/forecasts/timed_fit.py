"""`sdelearn fit`, which leaves its CPU time beyond importing Lightning in the file `seconds`."""

import sys
import time
from pathlib import Path

from benchmarks.forecasts.tasks import import_lightning
from sdelearn.cli import main

if __name__ == "__main__":
    imports = import_lightning()
    main(["fit", *sys.argv[1:]])
    Path("seconds").write_text(str(time.process_time() - imports))
