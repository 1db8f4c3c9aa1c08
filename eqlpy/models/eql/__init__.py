"""The profile of a variance function by extended quasi-likelihood."""
