"""Sound bounds over all parameters and all of time."""
