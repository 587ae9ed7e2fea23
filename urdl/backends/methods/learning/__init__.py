"""`model_learn`: a linear model of the parameters' effect, learned from samples."""
