# Bai and Ng's PCp3.
function: simstudy.estimators.factor_count:select_n_factors
method: pc3
