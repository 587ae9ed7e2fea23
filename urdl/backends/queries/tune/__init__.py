"""`tune`: values of some constants for which several `verify` queries are proved."""
