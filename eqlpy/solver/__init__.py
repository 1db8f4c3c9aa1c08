"""Rows and a family to a fit: one model by R's iteration, or a whole grid by Newton's method.

For prior weights w and μ' = dμ/dη, the coefficients solve Σ w x μ' (y − μ)/V(μ) = 0. Their covariance is
φ (X'WX)⁻¹, with the working weights W = w μ'²/V(μ).

The solver asks the rows only for sums, which `Rows.reduce` takes block by block, in memory or on Dask. `local` is
the one place that defines a row's score, weights and deviance in a GLM. There are three iterations:

- `scoring` is Fisher scoring with R's steps, and stops where R stops. `glm` and ``eql(method="glm.fit")`` use it.
- `newton` is Newton's method on a batch of fits, and stops when the next step is a negligible part of a standard
  error. `eql` uses it, and so does `glm` where R's iteration fails. `grid` chooses the order and the starts of a
  grid's fits.
- `equations` solves one set of estimating equations, with the same stopping rule. `glm_nb` and `betareg` use it.

`dglm` keeps a loop of its own, because the leverages of REML are not a sum over blocks. Case deletion and screening
have their own batched loops too, for speed.

With many rows, the cross-products X'WX are most of the cost of a pass, so they are kept few and cheap:

- Factors stay as integer codes (`eqlpy.matrix`), and a large factor is eliminated (`elimination`).
- With more columns than rows, X'WX is never formed.
- A profile of a long dense table takes its first fit from a sample of the rows, followed by one step on all of
  them.
- Along a profile, starts and information matrices are interpolated from earlier fits (`reuse`), and one
  factorisation serves all the steps of a fit. The last step is carried along without being evaluated, so most
  points take one pass.
"""
