"""The performance measures in a report, of a run or of a file of estimates."""
