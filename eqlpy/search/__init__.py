"""The maximum and the intervals of a function of a few parameters. This layer knows no model."""
