"""Trials: fitted laws, with one module for each objective that can decide a search."""
