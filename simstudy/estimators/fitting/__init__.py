"""The steps that every fit shares: checking, gaps, iterating, and the result."""
