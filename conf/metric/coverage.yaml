# The share of 95% intervals from standard_errors that hold the truth.
function: simstudy.metrics.coverage:coverage
summary: share
best: 0.95
