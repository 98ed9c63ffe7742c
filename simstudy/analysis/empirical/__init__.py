"""The paper's Section 5, for any panel of prices."""
