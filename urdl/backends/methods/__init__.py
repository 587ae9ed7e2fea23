"""How sets are found."""
