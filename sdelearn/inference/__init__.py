"""What follows the fit of a stated experiment: its error bars, and what its residuals show."""
