"""`stepinfo`: proved ranges of the figures of a step response."""
