"""Tests between models, and the choice among them."""
