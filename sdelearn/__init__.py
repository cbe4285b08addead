"""Learn the dynamics of a field from snapshots."""
