"""A law as it has been fitted, by each objective that can decide a search."""
