"""Which of a run's stored results still hold, and what to say of the others."""
