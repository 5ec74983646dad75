"""Recovery and error rates of the selected networks."""
