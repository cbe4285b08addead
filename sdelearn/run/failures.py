"""A full disk or a full memory in the middle of a run, as an error with a remedy."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sdelearn.errors import SdelearnError
from sdelearn.observations.limits import explaining_memory

_SMALLER_RUN = (
    "Take a part of the data with --data.select or --data.fields, or lower --data.order or "
    "--data.batch_size."
)


@contextmanager
def explaining_resources() -> Iterator[None]:
    """Turn a full disk or memory into an error with a remedy.

    TensorBoard's thread is kept from printing the same error, since its next caller gets it too.
    """
    before = threading.excepthook

    def quietly(failure: threading.ExceptHookArgs) -> None:
        is_logger = type(failure.thread).__module__.startswith("tensorboard.")
        if not (is_logger and isinstance(failure.exc_value, OSError)):
            before(failure)

    threading.excepthook = quietly
    try:
        with explaining_memory(_SMALLER_RUN):
            yield
    except OSError as error:
        raise SdelearnError(
            f"{error}. Any checkpoint so far is intact. Check the free disk space, and the "
            "permissions of the run's folder."
        ) from error
    finally:
        threading.excepthook = before
