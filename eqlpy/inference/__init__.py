"""Tests, intervals, the choice of terms and goodness of fit, each written once for any fit that has them."""
