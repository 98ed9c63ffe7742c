# The BIC of maximum-likelihood factor analysis, for a panel of few series; it may answer 0.
function: simstudy.estimators.counts.selecting:select_n_factors
method: bic
