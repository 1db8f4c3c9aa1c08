"""The maximum and the intervals of a function of a few parameters. This layer knows no model.

`Maximum` climbs any `Curve` by Newton's method on finite differences, and finds the ends of its intervals by secant
steps. A failed fit says nothing about the height of the curve, so a search steps over it where it can. Failures are
slow, so a search gives up after eight. A curve that is also a `RowCurve` can be computed on other rows, which gives
its profile `bootstrap` and `param_influence`.

`Root` finds the root of any `Score`, and inverts its test to get intervals.
"""
