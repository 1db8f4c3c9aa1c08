"""The estimate of a variance function that needs only the mean and the variance to be right."""
