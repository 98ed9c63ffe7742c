"""What follows from a fit: standard errors and a covariance matrix."""
