"""Models that the solver can fit, one a file."""
