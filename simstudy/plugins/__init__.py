"""A user's function: finding, checking, fingerprinting and shipping it."""
