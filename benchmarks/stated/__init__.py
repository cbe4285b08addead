"""Constants and error bars of stated experiments."""
