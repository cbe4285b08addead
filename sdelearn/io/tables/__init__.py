"""Interpreting the rows and columns of a table as observations."""
