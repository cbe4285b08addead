"""Encoding observations in the user's units as non-dimensional states, and choosing the space."""
