"""Forecasts of a batch of tensors, which keep their gradients.

Adaptive choices, such as a step, a ridge or a mesh, are made on a coarse lattice and hold for all
nearby arguments. A forecast is thus smooth between rare jumps, and its gradient is its derivative.
"""
