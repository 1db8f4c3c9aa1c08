"""Rows and a family to a fit: one model by R's iteration, or a whole grid by Newton's method."""
