"""What is decided from a panel's values: its trends, its combinations and its number of factors."""
