# Onatski's rule, from the edge of the eigenvalues' distribution; it may answer 0.
function: simstudy.estimators.counts.selecting:select_n_factors
method: ed
