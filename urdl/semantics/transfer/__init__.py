"""Functions of `s` or `z`, as exact values. Nothing here knows of states."""
