"""Fitting a closure of a given form."""
