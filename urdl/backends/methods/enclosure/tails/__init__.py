"""Bounds for all later time, from a Lyapunov function."""
