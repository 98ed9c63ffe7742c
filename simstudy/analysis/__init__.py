"""A user's panel: preparing, fitting and describing it, and the paper's Section 5."""
