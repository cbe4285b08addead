"""Finding the terms of an equation, its boundary conditions and its verdict."""

from sdelearn.discovery.identify import Found, identify, refit
from sdelearn.discovery.options import EquationOptions

__all__ = ["EquationOptions", "Found", "identify", "refit"]
