"""The estimate of a variance function that needs only the mean and the variance to be right.

It solves an equation instead of maximising a criterion, so its result is a `Profile` with a `Root` in place of a
`Maximum`. The score takes two passes of sums over the fitted rows (`eqlpy.inference.variance_score`). The same
score checks what `eql` and `tweedie_profile` assume (`eqlpy.inference.variance_check`).
"""
