"""Turning samples into states of a given space."""
