"""From a grid to a panel: finding the table, its names, its labels and its values."""
