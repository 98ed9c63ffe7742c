"""The reports on a user's panel."""
