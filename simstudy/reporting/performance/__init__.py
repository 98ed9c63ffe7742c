"""The performance measures of estimates, whether a run stored them or a user brings them."""
