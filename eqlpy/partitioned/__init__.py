"""Models on tables that are cut into partitions. Dask is imported only once a user has passed one.

A fit to a Dask table runs on the current ``dask.distributed.Client``, or without one on Dask's local scheduler.
`n_jobs` has no effect on it.

**Memory and time.** Only the columns that the model names are read, and only once. Each partition is encoded where
it is, and stays in memory there while the result lives. The local scheduler keeps all of them in this process. Each
pass of the solver brings back only sums, which are added in a fixed order. A pass also costs a trip to the scheduler.

**Lost partitions.** If a worker dies, Dask builds its partitions again from the source. They are also built again
when a result needs them after its client has closed or restarted, or after pickling. Keep the files unchanged until
then: a changed count of rows or a new level is an error, but other changes go unnoticed. A table that you persisted
on that cluster has no source left, which is an error too.

**Factors.** Levels are found over all partitions, and are ordered and dropped as in memory. That covers strings,
booleans, categoricals, ``factor``, ``ordered``, ``relevel``, ``droplevels``, ``addNA``, ``interaction`` and ``C``.

Where the partitions of a categorical have different categories, as after ``astype("category")``, the levels are
those of ``table.compute()``: each partition adds its new ones at the end. The baseline then depends on the
partitions. To fix it, give a ``CategoricalDtype``, leave the column as strings, or use ``relevel``. Ordered
categories must fit one order.

**Dates and objects.** The unit of a date or a duration is chosen from all partitions, at the cost of one pass each.
Partitions may differ in resolution, but not in time zone.

By default Dask turns every column of Python objects into strings, Decimals, dates and booleans included. eqlpy reads
such a column a second time, and restores what it was at the source. After ``persist``, a merge or
``map_partitions``, the source cannot be seen. The column is then text, with a warning if a predictor holds only
numbers or looks like dates. Convert it with ``astype``, or write ``as.numeric(x)`` or ``as.Date(x)``.

**Messages.** Rows are named by their index labels. If labels may repeat, the partition is added, as in "row 10 of
partition 4". Partitions count from 0. Some errors, such as a negative weight, list only the rows of the first
partition that has one.

**Refused terms and arguments.** Each of these gives an error that names it.

- For ``poly(x, 2)``, add ``raw = TRUE``.
- For ``ns`` and ``bs``, give ``knots`` and ``Boundary.knots``.
- For ``scale(x)``, give ``center`` and ``scale`` as numbers.
- For ``cut(x, 5)``, give the breaks.
- For ``mean``, ``quantile`` and other summaries of a column, or a column after ``%in%``, compute the values and pass
  them in `env`.
- For ``ave``, ``reorder``, ``rank``, ``cumsum``, ``x[i]``, ``gl`` and whatever else goes by groups or positions,
  make the result a column.
- For a function of your own that is not a numpy ufunc, make a column with ``map_partitions``.
- For an array or a Series as `weights`, `offset`, `subset`, `etastart` or `mustart`, or as a variable in `env`,
  ``assign`` it to the table and give its name.
- For positions as `subset`, give a condition.

**Results.** Summaries, intervals, tests, criteria, `step`, reports and predictions for new data work, since they need
only sums. In a summary, `deviance_resid` holds only the exact extremes and quartiles that are printed.

The following need every row in memory, and say so. Fit ``table.compute()`` or a sample instead, or `predict` on one
partition at a time.

- The models `betareg`, `betatree`, `betamix` and `dglm`, any `dformula`, the β-method, the deviance plot, the λ-plot
  and the screening methods.
- Whatever gives a value for each row, such as `fitted`, residuals of any kind, `model_matrix`, `augment`, `simulate`,
  `predict` without `newdata`, and fields such as `y` and `weights`.
- All measures of leverage and influence, `outlier_test` and `press`.
- Plots of rows, such as `plot` of a model, `envelope`, `termplot`, `plot_link` and `plot_spread`.
- `emmeans`, `marginal_effects`, `bootstrap`, `compare_models` and ``goodness_of_fit(group=True)``.
- `r_script`, `compare_with_r` and `assert_agrees_with_r`.
"""
