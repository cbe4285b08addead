"""Right-hand sides (t, state) → d state/dt."""
