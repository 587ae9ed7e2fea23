"""The largest support of a response that is a polynomial in the parameters. Two engines end in it."""
