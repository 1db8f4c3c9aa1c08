"""Statistics of a fit, and the profile of the extended quasi-likelihood with its maximum and intervals."""
