"""From observations in the user's units to non-dimensional states, and the choices on the way."""
