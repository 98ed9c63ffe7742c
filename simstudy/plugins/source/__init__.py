"""A user's code: reading it, fingerprinting it and shipping it to workers."""
