"""A run's folder: its studies and their results."""
