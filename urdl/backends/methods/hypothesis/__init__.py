"""Reachable sets by hypothesis testing: generators, verifier and refiner."""
