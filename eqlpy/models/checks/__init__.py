"""How well a fit describes its data, and which cases drive it."""
