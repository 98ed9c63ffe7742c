# The strong factors in a Huber fit with max_factors of them.
function: simstudy.estimators.counts.selecting:select_n_factors
method: rank
