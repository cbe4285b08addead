"""Finding the parameters of a right-hand side: losses, Jacobians and Gauss–Newton steps."""
