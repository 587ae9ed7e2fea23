"""The residual engine: guess the response as a polynomial, and bound the error from what is left in the equation."""
