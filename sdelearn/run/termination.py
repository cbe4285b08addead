"""Ending at once on SIGTERM. Files are whole at every moment, so nothing needs to be saved."""

import ctypes
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from lightning.pytorch import Trainer


@contextmanager
def ending_on_sigterm(trainer: Trainer) -> Iterator[None]:
    """End the process and its ranks at once on SIGTERM, unless the caller has its own handler.

    Lightning's handler waits for the step to end, exits with code 0, and can hang under DDP. Any
    handler in Python also waits for the main thread, which may be blocked on other ranks. So a
    thread hears of the signal through the wake-up descriptor.
    """
    in_charge = threading.current_thread() is threading.main_thread() and os.name == "posix"
    if not in_charge or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    listener, speaker = socket.socketpair()
    speaker.setblocking(False)
    watcher = threading.Thread(target=_watch, args=(listener, trainer), daemon=True)
    watcher.start()
    earlier = signal.set_wakeup_fd(speaker.fileno(), warn_on_full_buffer=False)
    signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.set_wakeup_fd(earlier)
        speaker.close()
        watcher.join()
        listener.close()


def end_other_ranks(trainer: Trainer) -> None:
    """End the ranks that this process started; a scheduler ends its own."""
    if trainer.strategy.launcher is not None:
        trainer.strategy.launcher.kill(signal.SIGTERM)


def _watch(listener: socket.socket, trainer: Trainer) -> None:
    while numbers := listener.recv(64):
        if signal.SIGTERM in numbers:
            end_other_ranks(trainer)
            # Python lets only the main thread restore the default action.
            ctypes.CDLL(None).signal(signal.SIGTERM, None)
            os.kill(os.getpid(), signal.SIGTERM)
            os._exit(128 + signal.SIGTERM)  # a container's first process survives that
