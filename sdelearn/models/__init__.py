"""Trained models as users hold them: arrays in and out, in their own units."""
