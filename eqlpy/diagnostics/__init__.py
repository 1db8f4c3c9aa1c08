"""Residuals and the influence of single cases. Arrays go in and arrays come out."""
