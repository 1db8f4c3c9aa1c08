"""`glm`, `lm` and `glm_nb`."""
