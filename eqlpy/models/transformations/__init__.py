"""The choice of a power transformation of the response."""
