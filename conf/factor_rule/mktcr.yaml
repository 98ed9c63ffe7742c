# The transformed contribution ratio of that matrix (Yu, He and Zhang).
function: simstudy.estimators.factor_count:select_n_factors
method: mktcr
