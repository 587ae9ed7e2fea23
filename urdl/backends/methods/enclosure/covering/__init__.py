"""The domain as boxes, and a bound on one cell of them."""
