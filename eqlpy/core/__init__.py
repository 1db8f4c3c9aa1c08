"""What all models share: their data, their call, and the one kind of fit that the tools ask for."""
