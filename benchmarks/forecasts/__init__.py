"""Forecasts, beside other learners."""
