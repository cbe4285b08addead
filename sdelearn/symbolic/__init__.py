"""Formulas: their terms, and reading and printing them. Nothing here holds a tensor."""
