"""A learned right-hand side with the structure of a field equation."""

from sdelearn.dynamics.closure.model import ClosureDynamics

__all__ = ["ClosureDynamics"]
