"""Right-hand sides (t, state) → d state/dt, and the ODE solve."""
