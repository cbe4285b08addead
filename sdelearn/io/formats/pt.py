"""PyTorch's .pt: a tensor, or a dict of tensors."""

import pickle
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch

from sdelearn.errors import InputError
from sdelearn.io.arrays.contents import Contents, flatten
from sdelearn.io.request.request import Request
from sdelearn.observations.limits import check_archive, check_read_size


@contextmanager
def load(path: Path, request: Request) -> Iterator[Contents]:
    check_read_size(path.stat().st_size, "The file")
    if zipfile.is_zipfile(path):
        check_archive(path)
    try:
        stored = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise InputError(
            "It is damaged, or holds objects other than tensors, and opening those could run "
            "code. Save a plain dict of tensors."
        ) from error
    yield Contents(flatten(stored))
