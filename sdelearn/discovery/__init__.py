"""Finding the terms of an equation, its boundary conditions and its verdict."""

from sdelearn.discovery.identify import identify, reassess
from sdelearn.discovery.options import EquationOptions

__all__ = ["EquationOptions", "identify", "reassess"]
