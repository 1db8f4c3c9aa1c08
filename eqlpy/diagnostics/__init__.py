"""The leverage, residuals and influence of cases, with their plots.

Refits without a case run in batches, and start from their one-step estimates.
"""
