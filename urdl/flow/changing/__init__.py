"""Members of a system with a schedule. A run is a word of steps, and steps that are alike share one map."""
