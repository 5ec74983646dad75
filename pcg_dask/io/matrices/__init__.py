"""A correlation or covariance matrix given in place of the samples."""
