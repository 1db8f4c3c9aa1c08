"""`glm`, `glm_nb` and `lm`, with their results."""
