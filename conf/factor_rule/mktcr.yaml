# The transformed contribution ratio of that matrix (Yu, He and Zhang).
function: simstudy.estimators.counts.selecting:select_n_factors
method: mktcr
