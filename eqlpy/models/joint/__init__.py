"""`dglm`: the mean and the dispersion together."""
