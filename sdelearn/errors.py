"""Failures that the user can mend. Each message gives the cause and the remedy."""


class SdelearnError(Exception):
    """Base of every expected failure; the command prints it without a traceback."""


class InputError(SdelearnError, ValueError):
    """A file, an array or a setting that cannot be used as given."""


class DivergenceError(SdelearnError, ArithmeticError):
    """An ODE solve or a training step left the finite numbers."""


class SdelearnWarning(UserWarning):
    """The result is delivered, but deserves less trust."""
