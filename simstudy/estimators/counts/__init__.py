"""Rules for the number of factors."""
