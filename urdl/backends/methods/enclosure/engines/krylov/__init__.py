"""The engine for large systems. Its response, with the errors of that, comes from `flow/krylov/`."""
