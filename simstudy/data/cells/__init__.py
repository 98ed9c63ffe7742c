"""What a grid's cells hold: numbers, dates, gaps or text."""
