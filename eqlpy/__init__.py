"""Extended quasi-likelihood for Python."""
