"""The profile of a variance function by extended quasi-likelihood.

A fit that fails is slow, so after two failures a search no longer waits for a slow fit. The grid around a maximum
of several parameters is fitted outwards from that maximum, ring by ring. Separated rows are left out of all the
fits at once (`separated`).

On a large table, about ten fits place the maximum of one parameter. Near the maximum, the criterion is interpolated
from those fits wherever the estimated error of doing so is below the rounding error of a fit.
"""
