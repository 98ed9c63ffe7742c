"""Published values, and the verdict on ours beside them."""
