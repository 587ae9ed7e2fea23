"""The engines. Each bounds one cell of a system whose coefficients are analytic there."""
