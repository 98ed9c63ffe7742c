"""What a table's rows are: their labels, whether they are times, and whether observations."""
