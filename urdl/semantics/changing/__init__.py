"""What changes during a run: switches, coefficients that depend on the time, and blocks that tick."""
