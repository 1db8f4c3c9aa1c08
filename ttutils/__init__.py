"""Small utilities, after the R package ttutils (Thaler 2009)."""
