# Bai and Ng's ICp1.
function: simstudy.estimators.factor_count:select_n_factors
method: ic1
