"""Finite mixtures of beta regressions."""
