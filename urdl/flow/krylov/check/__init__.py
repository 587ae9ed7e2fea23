"""Bounds the error of a guess by putting it into the equation. Nothing here trusts the guess, or imports it."""
