"""The report on a study, from its stored results alone."""
