"""A study's tables: what goes down and across, and what the entries say."""
