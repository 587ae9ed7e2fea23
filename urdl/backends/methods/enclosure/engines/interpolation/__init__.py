"""The engine for few parameters: interpolate the flow at Chebyshev nodes, and bound the interpolant. Nothing wraps."""
