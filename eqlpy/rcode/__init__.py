"""What the R program of any model is made of: its data, its families, and the values to compare."""
