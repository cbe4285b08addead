"""Choosing a space: units, bases, orders and frames."""
