"""Measures of a fit against the truth."""
