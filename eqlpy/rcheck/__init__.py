"""A result as code that repeats it, and the comparison with a live R.

**The script** fixes the order of a factor's levels wherever R's locale could change it.

- For `betareg`, `dglm`, `boxcox` and `tweedie_profile` it calls R's package for that model. Where MASS's ``boxcox``
  gives other values, it has a loop over ``lm.wfit`` instead. The families `tweedie` and `wedderburn` need R's
  statmod and gnm.
- For `eql` it has a loop in base R, and it also prints the values of CRAN's EQL if that is installed.
- For `estimate_variance` it is base R, written from the formulas with dense matrices. From eqlpy it takes only a
  start near the root, the parameters at which a fit of the mean is held, and the point of the model if that is not
  the estimate. For 0/1 rows it is the binomial ``glm`` alone.
- Where eqlpy has converged further than R's stopping rule would, the script says so and makes R go on.

**The comparison** runs apart from your R workspace. R has a process of its own, unless you have started it yourself
through rpy2. Several threads may compare, and they take turns. These quantities are compared:

- For `glm`, `lm` and `glm_nb`: the coefficients, standard errors, deviances, dispersion, `sigma`, AIC, θ, and the
  counts of rows and parameters. So is the value that differs most in each of `fitted`, `hatvalues`, `rstandard`,
  `rstudent`, `cooks_distance`, `dffits`, `covratio` and `dfbetas`, apart from rows where R has only rounding error,
  such as those of leverage 1.
- For `estimate_variance`: the estimate and its interval, the statistic near those and at the familiar variances,
  the model's coefficients, standard errors and dispersion, and the counts of rows. Coefficients that separation
  sends to infinity are left out.
- For `eql`: the maximum, which R finds by itself, its value and coefficients, the interval of a single parameter,
  and up to ``max_points`` points of the profile. If CRAN's EQL can compute those points, they appear again in rows
  marked ``(EQL package)``. That package starts at the converged fit, since in some units of y it would stop early.

**Two values agree** if they differ by at most ``tolerance`` times a scale. The scale is the size of R's value, plus

- its standard error, for a coefficient;
- the mean size of them all, for a fitted value or a diagnostic;
- 10, for a value of the criterion;
- 1, for a variance parameter, an end of its interval, or a score statistic;
- also 20,000 standard errors, for the estimate and interval of `estimate_variance` from 100,000 rows on, since that
  search stops within 0.02 of a standard error.

The scale is 100 times as large for what R finds by a search and for the standard error of θ, since a search keeps
only half the digits. For a value from CRAN's EQL it is 10 times as large, or 100 times where that package integrates.
"""

from eqlpy.rcheck.compare import assert_agrees_with_r, compare_with_r
from eqlpy.rcheck.script import python_code, r_script

__all__ = ["assert_agrees_with_r", "compare_with_r", "python_code", "r_script"]
