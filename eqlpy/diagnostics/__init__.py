"""The leverage, residuals and influence of cases, with their plots."""
