"""The estimators of loadings and scores, one in each file."""
