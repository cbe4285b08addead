"""The parts of F that are learned functions: a kernel, a source and a neural term."""

from sdelearn.dynamics.equation.parts.base import Part
from sdelearn.dynamics.equation.parts.kernel import Kernel
from sdelearn.dynamics.equation.parts.neural import Neural
from sdelearn.dynamics.equation.parts.source import Source

PARTS: dict[str, type[Part]] = {part.name: part for part in (Kernel, Source, Neural)}

__all__ = ["PARTS", "Kernel", "Neural", "Part", "Source"]
