"""The response of a large system in a Krylov space: a guess, and a check that bounds its error by the residual."""
