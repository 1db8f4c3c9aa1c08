"""`eql`, `tweedie_profile` and `boxcox`: the estimate of a parameter outside the linear predictor."""
