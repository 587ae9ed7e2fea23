"""Whether a flowpipe misses a property's regions, and the exact arguments that settle ties."""
