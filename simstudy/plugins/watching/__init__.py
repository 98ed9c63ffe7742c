"""Recording what a user's code reads while it is imported and called."""
