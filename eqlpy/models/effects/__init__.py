"""Tests and intervals for the coefficients of one fit."""
