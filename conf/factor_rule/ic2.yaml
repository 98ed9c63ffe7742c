# Bai and Ng's ICp2.
function: simstudy.estimators.factor_count:select_n_factors
method: ic2
