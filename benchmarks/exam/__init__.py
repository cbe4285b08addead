"""Forty-four laws from other people's solvers, beside PySINDy."""
