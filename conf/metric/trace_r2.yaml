# The share of the true factors that the scores explain.
function: simstudy.metrics.trace_r2:trace_r2
best: high
