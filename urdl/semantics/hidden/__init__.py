"""The variables that the compiler adds: derivatives, and the states of filters and of functions of time."""
