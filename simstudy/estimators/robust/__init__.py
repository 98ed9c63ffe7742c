"""The parts of `robust_factors`: its start, its steps, its scores and its equations."""
