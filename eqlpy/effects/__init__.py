"""What a fit says of its mean as its variables change: marginal means, average effects, and their plots."""
