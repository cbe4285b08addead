"""ODE solves, through torchdiffeq."""
