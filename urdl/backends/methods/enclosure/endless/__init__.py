"""`during [A, inf]`: an enclosure up to some time, and a Lyapunov function for all that follows."""
