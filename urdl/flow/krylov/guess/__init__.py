"""Guesses at the response of a large system. They need no trust: `check/` bounds their error, however large."""
