import shutil
from pathlib import Path

import pytest

from sdelearn.plots import archive


@pytest.fixture
def run(tmp_path):
    """A run's folder with findings in format 1, from a fit of data/plume.csv."""
    (tmp_path / "checkpoints").mkdir()
    (tmp_path / "checkpoints" / "best.ckpt").touch()
    shutil.copy(
        Path(__file__).parent.parent / "fixtures" / "findings_1.npz", tmp_path / archive.NAME
    )
    return tmp_path
