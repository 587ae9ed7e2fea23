"""Branch and bound over cells: until the gap is small for `reach`, and until the regions are missed for `verify`."""
