"""What a fit says of its mean as its variables change: marginal means, average effects, and their plots.

Each term is evaluated separately, so the whole grid of predictors is never formed.
"""
