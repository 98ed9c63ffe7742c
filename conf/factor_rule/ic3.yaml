# Bai and Ng's ICp3.
function: simstudy.estimators.factor_count:select_n_factors
method: ic3
